//! From FHIR JSON to evidence: codes, values, units, ranges and times. Nothing here fails: what cannot be used
//! becomes evidence of why not.

mod addendum;
mod amend;
mod codes;
mod demographics;
mod describe;
mod document;
mod dosage;
mod dose;
mod enrolment;
mod evidence;
mod header;
mod identify;
mod identity;
mod json;
mod limits;
mod measurement;
mod medication;
mod merge;
mod number;
mod observation;
mod own_ranges;
mod pair;
mod particulars;
mod patient;
mod pro;
mod range;
mod reference;
mod remarks;
mod repeats;
mod report;
mod response;
mod revision;
mod self_report;
mod specimen;
mod split;
mod statement;
mod time;
mod unknown;
mod unusable;
mod value;
mod xml;

pub use addendum::{ADDENDUM_SYSTEM, Addendum, AddendumCode, Says};
pub use amend::apply_addenda;
pub use codes::SiteCodes;
pub use demographics::{Demographics, Sex};
pub use document::{Origin, is_ndjson};
pub use dose::{DOSE_TYPES, Dose, Missed, Recorded, Supply, Taking};
pub use enrolment::subject_state;
use evidence::Remains;
pub use evidence::{About, Evidence, Item, Measurement, Report};
pub use header::Header;
pub use identity::Identity;
pub use medication::Contents;
pub use merge::{Links, Merge, Merges};
pub use number::RecordNumber;
pub use patient::Start;
pub use range::{Population, Range};
pub use reference::{is_id, relative};
pub use repeats::Repeats;
pub use response::link_id;
pub use revision::Revision;
pub use self_report::SelfReport;
pub use specimen::SpecimenNote;
pub use time::{Moment, Zone};
pub use unknown::UnknownCode;

use crate::ctcae::Rules;

/// Reads resources by one site's rules and codes.
#[derive(Clone, Copy)]
pub struct Intake<'r> {
    pub rules: &'r Rules,
    pub codes: &'r SiteCodes,
    pub zone: &'r Zone,
    /// Half of a hospital's results have codes that no term wants, and describing each costs memory.
    pub describes_unknown_codes: bool,
}

/// What a resource tells us. Patients and medications are named by reference.
#[derive(Debug)]
pub enum Record<'r> {
    Evidence(Option<compact_str::CompactString>, Evidence<'r>),
    Patient(String, Demographics),
    Numbered(String, RecordNumber),
    /// A patient of a table, which names them by a number of no stated system.
    Tabled(String),
    Merge(Merge),
    Start(String, Start),
    Supply(String, Box<Supply>),
    Medication(String, Contents),
    /// A specimen that bears on its results, by one of the names that they may know it by.
    Specimen(std::num::NonZeroU64, SpecimenNote),
}
