//! The tests that go through the public API or the program, in one binary so that it links once.
//!
//! Those that are ignored need the reference data (`TOXGRADE_REFERENCE_DATA`) or a third-party program, which
//! `.ci/install` fetches. `.ci/run` runs them all, and gives the data only to those whose reason says "reference data".
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod support;

mod addenda;
mod alerts;
mod audit;
mod children;
mod clauses;
mod commands;
mod crowds;
mod cycles;
mod docs;
mod doses;
mod doubts;
mod durability;
mod episodes;
mod every_term;
mod evidence;
mod hapi;
mod helios;
mod hospital;
mod imports;
mod intake;
mod invariants;
mod keycloak;
mod lines;
mod medplum;
mod mishaps;
mod names;
mod page;
mod pro_ctcae;
mod properties;
mod readiness;
mod readings;
mod reference;
mod repeats;
mod review;
mod sekmet;
mod sheet;
mod site_files;
mod symptoms;
mod tables;
mod units;
mod untidy;
mod upgrade;
mod validator;
mod version_4;
mod walkthroughs;
mod watches;
mod workbooks;
mod xml;
