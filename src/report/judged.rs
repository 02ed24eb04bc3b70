//! The events as the server has them, with clinicians' judgements, under CDISC SDTM's AE column names.

use std::io;

use strum::IntoEnumIterator;

use super::rows::{SdtmEvent, sdtm_outcome};
use super::table::{Cell, Format, Table};
use crate::assess::Assessment;
use crate::ctcae::Term;
use crate::intake::Zone;
use crate::resources::{Appraisal, Held, Relatedness, SeriousBy, Seriousness, Standing, Tag};
use crate::text::Label;

/// Those of `--emit sdtm`, then the judgements, then four that are not SDTM's and belong in SUPPAE.
#[rustfmt::skip]
const COLUMNS: &[&str] = &[
    "STUDYID", "DOMAIN", "USUBJID", "AESEQ", "AETERM", "AELLT", "AELLTCD", "AECAT", "AESOC", "AEOUT", "AETOXGR",
    "AESTDTC", "AEENDTC", "AESTDY", "AEENDY",
    "AESPID", "AEREL", "AEACN", "AESER", "AESDTH", "AESLIFE", "AESHOSP", "AESDISAB", "AESCONG", "AESMIE", "AESINTV",
    "AERELDRG", "AECOMPGR", "AECONF", "AECONFBY",
];

pub fn table(format: Format) -> Table {
    Table::new(COLUMNS, format)
}

/// One patient's events that stand, in order of onset.
pub fn add(table: &mut Table, assessment: &Assessment, held: &[Held], zone: &Zone) -> io::Result<()> {
    let events = held.iter().filter(|one| one.kind() == "AdverseEvent" && !one.is_retracted());
    let mut events: Vec<_> = events.map(|event| (event.onset().and_then(|onset| zone.read(onset)), event)).collect();
    events.sort_by_key(|(onset, event)| (*onset, event.tag(Tag::Term)));
    for (sequence, (onset, event)) in (1..).zip(events) {
        // The rules may no longer have a term that a person's event has.
        let key = event.tag(Tag::Term).unwrap_or_default();
        let former = Term { label: Label { name: key.to_owned(), ja: None }, ..Term::default() };
        let term = assessment.rules.term(key).unwrap_or(&former);
        let outcome = match event.state() {
            "resolvedWithSequelae" | "C49495" => "RECOVERED/RESOLVED WITH SEQUELAE",
            other => other.parse().map_or("UNKNOWN", sdtm_outcome),
        };
        let line = onset.and_then(|onset| assessment.patient.line_at(onset, term.nature)).unwrap_or_default();
        let end = event.end().and_then(|end| zone.read(end));
        let mut cells = SdtmEvent { term, line, grade: event.grade(), onset, end, outcome }.cells(assessment, sequence);
        cells.push(Cell::Text(event.id()));
        cells.extend(appraisal(&event.appraisal()));
        cells.extend([
            Cell::number(event.mark().map(|mark| mark.grade.number())),
            yes_or_no(event.standing() == Standing::Confirmed),
            Cell::text(event.confirmed_by()),
        ]);
        table.push(&cells)?;
    }
    Ok(())
}

fn yes_or_no(holds: bool) -> Cell<'static> {
    Cell::Text(if holds { "Y" } else { "N" })
}

fn relation(relatedness: Relatedness) -> &'static str {
    match relatedness {
        Relatedness::Unrelated => "NOT RELATED",
        Relatedness::Unlikely => "UNLIKELY RELATED",
        Relatedness::Possible => "POSSIBLY RELATED",
        Relatedness::Probable => "PROBABLY RELATED",
        Relatedness::Definite => "RELATED",
    }
}

/// From AEREL to AERELDRG. What nobody has judged is empty, and never N.
fn appraisal(Appraisal { suspects, seriousness, action }: &Appraisal) -> Vec<Cell<'static>> {
    let mut cells = vec![
        Cell::text(suspects.iter().map(|suspect| suspect.relatedness).max().map(relation)),
        Cell::shown(action.map(|action| <&str>::from(action).replace('-', " ").to_uppercase())),
        seriousness.as_ref().map_or(Cell::Absent, |seriousness| yes_or_no(*seriousness != Seriousness::NonSerious)),
    ];
    cells.extend(SeriousBy::iter().map(|criterion| match seriousness {
        Some(Seriousness::Serious(criteria)) if !criteria.is_empty() => yes_or_no(criteria.contains(&criterion)),
        _ => Cell::Absent,
    }));
    let by_drug = suspects.iter().map(|suspect| format!("{}: {}", suspect.name, relation(suspect.relatedness)));
    cells.push(Cell::shown(by_drug.reduce(|all, one| format!("{all}; {one}"))));
    cells
}
