//! Grades FHIR Observations by CTCAE.
//!
//! This is the library behind the `toxgrade` program. Its whole public API is [`Grader`], which takes FHIR JSON and
//! gives each result a grade or a reason, and each patient's episodes. It proposes, and a clinician decides: it is
//! not a certified medical device.
//!
//! ```
//! use toxgrade::{Grader, Version};
//!
//! let observation = r#"{
//!   "resourceType": "Observation", "id": "plt-1", "status": "final",
//!   "code": {"coding": [{"system": "http://loinc.org", "code": "777-3"}]},
//!   "subject": {"reference": "Patient/a"}, "effectiveDateTime": "2026-01-15",
//!   "valueQuantity": {"value": 42, "unit": "10*9/L"}
//! }"#;
//! let grading = Grader::builder().ctcae(Version::V5).build()?.grade([observation]);
//!
//! assert_eq!(grading.results[0].term.as_deref(), Some("Platelet count decreased"));
//! assert_eq!(grading.results[0].grade, Some(3));
//! assert_eq!(grading.episodes[0].worst_grade, 3);
//! # Ok::<(), toxgrade::Error>(())
//! ```

mod assess;
mod audit;
mod cli;
mod clock;
mod ctcae;
mod fhir;
mod grader;
mod intake;
mod lock;
mod memo;
mod messages;
mod nearest;
mod private;
mod report;
mod resources;
mod sandbox;
mod service;
mod site;
mod store;
mod tables;
mod text;
mod wording;

#[cfg(fuzzing)]
#[doc(hidden)]
#[allow(clippy::unwrap_used, reason = "a fuzz target fails by panicking")]
pub mod fuzz;

pub use assess::Outcome;
// For the program's own `main`; it is no part of the API.
#[doc(hidden)]
pub use cli::main;
pub use ctcae::{Policy, Version};
pub use grader::{Builder, Episode, Error, GradedResult, Grader, Grading};
pub use text::Lang;
