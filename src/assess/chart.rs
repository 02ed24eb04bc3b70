//! Gathers what was read by patient, and keeps one copy of each resource.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;

use compact_str::CompactString;
use foldhash::{HashMap, HashSet};

use super::roster::{Roster, Unmatched};
use super::treatment;
use crate::ctcae::Reason;
use crate::intake::{
    Contents, Demographics, Dose, Evidence, Merges, Missed, Moment, Record, RecordNumber, Recorded, Revision,
    SpecimenNote, Start, Supply, apply_addenda,
};

/// All that is known of one patient.
#[derive(Debug, Default)]
pub struct Chart<'r> {
    /// None for a result that names no patient, which has a chart to itself.
    pub patient: Option<String>,
    /// The records that were merged into this one.
    pub replaced: Vec<String>,
    pub demographics: Demographics,
    /// When treatment began, by the resources that were read.
    pub start: Option<Moment>,
    /// In order of time.
    pub doses: Vec<Dose>,
    /// Injections that are only stated to have been given.
    pub mentioned: Vec<Dose>,
    /// In order of time, the untimed first.
    pub evidence: Vec<Evidence<'r>>,
}

#[derive(Default)]
pub struct Charts<'r> {
    evidence: HashMap<CompactString, Vec<Evidence<'r>>>,
    unowned: Vec<Evidence<'r>>,
    demographics: HashMap<String, Demographics>,
    starts: HashMap<String, Vec<Start>>,
    merges: Merges,
    numbers: BTreeMap<RecordNumber, BTreeSet<String>>,
    tabled: BTreeSet<String>,
    supplies: HashMap<String, Vec<Supply>>,
    medications: HashMap<String, Contents>,
    specimens: HashMap<NonZeroU64, SpecimenNote>,
}

impl<'r> Charts<'r> {
    pub fn add(&mut self, record: Record<'r>) {
        match record {
            Record::Evidence(Some(patient), evidence) => self.evidence.entry(patient).or_default().push(evidence),
            Record::Evidence(None, evidence) => self.unowned.push(evidence),
            Record::Patient(patient, new) => {
                let known = self.demographics.entry(patient).or_default();
                *known = Demographics {
                    sex: known.sex.max(new.sex),
                    born: known.born.max(new.born),
                    death: known.death.max(new.death),
                };
            }
            Record::Numbered(patient, number) => drop(self.numbers.entry(number).or_default().insert(patient)),
            Record::Tabled(patient) => drop(self.tabled.insert(patient)),
            Record::Merge(merge) => self.merges.add(merge),
            Record::Start(patient, start) => self.starts.entry(patient).or_default().push(start),
            Record::Supply(patient, supply) => self.supplies.entry(patient).or_default().push(*supply),
            Record::Medication(medication, contents) => drop(self.medications.insert(medication, contents)),
            Record::Specimen(specimen, note) => self.specimens.entry(specimen).or_default().add(note),
        }
    }

    /// The roster with its record numbers matched to the patients that were read, and those that match none or several.
    pub fn match_numbers<'n>(&self, roster: &'n Roster) -> (Roster, Vec<Unmatched<'n>>) {
        let mut by_reference = BTreeMap::<RecordNumber, &str>::new();
        for reference in self.evidence.keys() {
            by_reference.extend(RecordNumber::in_reference(reference).map(|number| (number, reference.as_str())));
        }
        let mut unmatched = Vec::new();
        let matched = roster.with_numbers_matched(|number, line| {
            let holders = self.numbers.get(number).into_iter().flatten().map(|record| self.merges.survivor(record));
            let mut holders: BTreeSet<String> = holders.map(|record| record.to_owned()).collect();
            let rivals = holders.len();
            if rivals > 1 {
                holders.clear();
            }
            // A table, and a result without a reference, name their patient by the number itself.
            let bare = RecordNumber { system: String::new(), ..number.clone() };
            let is_unique =
                roster.numbered.range(&bare..).take_while(|(other, _)| other.value == bare.value).count() == 1;
            holders.extend(self.tabled.get(&format!("Patient/{}", number.value)).filter(|_| is_unique).cloned());
            let named = [Some(number), is_unique.then_some(&bare)]
                .into_iter()
                .flatten()
                .filter_map(|one| by_reference.get(one));
            holders.extend(named.map(|reference| reference.to_string()));
            unmatched.extend((holders.is_empty() || rivals > 1).then_some(Unmatched { number, line, holders: rivals }));
            holders.into_iter().collect()
        });
        (matched, unmatched)
    }

    pub fn missed_doses(&self) -> impl Iterator<Item = Missed> {
        self.supplies.values().flat_map(|supplies| treatment::missed(supplies, &self.medications))
    }

    /// Has `finish` give the patient a chart, even if there is no result.
    pub fn expect(&mut self, patient: &str) {
        self.evidence.entry(patient.into()).or_default();
    }

    /// The same for all who may be on a regimen, since a missing result matters most for them.
    pub fn expect_treated(&mut self, roster: &Roster) {
        let listed =
            roster.patients.iter().filter(|(_, listed)| listed.lines.iter().any(|line| line.regimen_name.is_some()));
        let dosed =
            self.supplies.iter().filter(|(_, supplies)| !treatment::doses(supplies, &self.medications).is_empty());
        for patient in listed.map(|(patient, _)| patient).chain(dosed.map(|(patient, _)| patient)) {
            self.evidence.entry(patient.into()).or_default();
        }
    }

    /// The charts in order of patient, then each result that has none.
    pub fn finish(mut self) -> Vec<Chart<'r>> {
        self.set_aside_old_revisions();
        self.apply_specimens();
        let mut replaced = self.follow_merges();
        let mut charts: Vec<_> = std::mem::take(&mut self.evidence)
            .into_iter()
            .map(|(patient, mut evidence)| {
                put_in_order(&mut evidence);
                apply_addenda(&mut evidence);
                let demographics = self.demographics.get(patient.as_str()).copied().unwrap_or_default();
                let supplies = self.supplies.remove(patient.as_str()).unwrap_or_default();
                let (mentioned, doses): (_, Vec<_>) = treatment::doses(&supplies, &self.medications)
                    .into_iter()
                    .partition(|dose| dose.recorded == Recorded::Mentioned);
                Chart {
                    replaced: replaced.remove(patient.as_str()).unwrap_or_default(),
                    demographics,
                    start: self.start(&patient, &doses),
                    doses,
                    mentioned,
                    patient: Some(patient.into()),
                    evidence,
                }
            })
            .collect();
        charts.sort_by(|a, b| a.patient.cmp(&b.patient));
        keep_one_copy(&mut self.unowned);
        charts.extend(self.unowned.into_iter().map(|evidence| Chart { evidence: vec![evidence], ..Chart::default() }));
        charts
    }

    /// Files what is known of each replaced record under its survivor. Returns those records, by survivor.
    fn follow_merges(&mut self) -> HashMap<String, Vec<String>> {
        let mut replaced = HashMap::<String, Vec<String>>::default();
        for (old, survivor) in
            self.merges.replaced().map(|old| (old, self.merges.survivor(old))).filter(|(old, survivor)| old != survivor)
        {
            if let Some(evidence) = self.evidence.remove(old.as_str()) {
                self.evidence.entry(survivor.into()).or_default().extend(evidence);
            }
            let starts = self.starts.remove(old).unwrap_or_default();
            self.starts.entry(survivor.to_owned()).or_default().extend(starts);
            let supplies = self.supplies.remove(old).unwrap_or_default();
            self.supplies.entry(survivor.to_owned()).or_default().extend(supplies);
            // Whether the patient lives is the survivor's to say, if we have it.
            if let Some(former) = self.demographics.remove(old) {
                let own = self.demographics.entry(survivor.to_owned()).or_insert(former);
                (own.sex, own.born) = (own.sex.or(former.sex), own.born.or(former.born));
            }
            replaced.entry(survivor.to_owned()).or_default().push(old.clone());
        }
        replaced
    }

    fn apply_specimens(&mut self) {
        for evidence in self.evidence.values_mut().flatten().chain(&mut self.unowned) {
            if let Some(note) = evidence.specimen.and_then(|specimen| self.specimens.get(&specimen)) {
                note.apply_to(evidence);
            }
        }
    }

    /// Across patients, since a later version may have moved a result to another.
    fn set_aside_old_revisions(&mut self) {
        let all = self.evidence.values_mut().flatten().chain(&mut self.unowned);
        let mut revised: Vec<&mut Evidence> = all.filter(|evidence| evidence.revision.is_some()).collect();
        revised.sort_unstable_by(|a, b| a.identity().cmp(&b.identity()));
        for copies in revised.chunk_by_mut(|a, b| a.identity() == b.identity()).filter(|copies| copies.len() > 1) {
            let revisions = latest(copies.iter().filter_map(|copy| copy.revision.as_deref()));
            for copy in copies {
                if copy.revision.as_ref().is_some_and(|own| revisions.iter().any(|other| own.precedes(other))) {
                    copy.set_aside(Reason::Superseded, "");
                }
            }
        }
    }

    fn start(&self, patient: &str, doses: &[Dose]) -> Option<Moment> {
        let starts = || self.starts.get(patient).into_iter().flatten();
        let procedures = starts().filter_map(|start| if let Start::Procedure(at) = start { Some(*at) } else { None });
        let enrolments = starts().filter_map(|start| if let Start::Enrolment(at) = start { Some(*at) } else { None });
        procedures.chain(doses.first().map(|dose| dose.at)).min().or_else(|| enrolments.min())
    }
}

/// The few revisions of which one follows any that is not the latest: by number, by time, and by time without a number.
fn latest<'e>(all: impl Iterator<Item = &'e Revision> + Clone) -> Vec<Revision> {
    let by_number = all.clone().max_by_key(|one| (one.number, one.updated));
    let unnumbered = all.clone().filter(|one| one.number.is_none()).max_by_key(|one| one.updated);
    [by_number, unnumbered, all.max_by_key(|one| one.updated)].into_iter().flatten().cloned().collect()
}

/// By time and then by identity, with one copy of each.
fn put_in_order(evidence: &mut Vec<Evidence>) {
    let time = |evidence: &Evidence| evidence.at.map(Moment::microsecond);
    // Finding that there are no copies is quicker than sorting by identity.
    if evidence.iter().map(Evidence::identity).collect::<HashSet<_>>().len() == evidence.len() {
        evidence.sort_unstable_by(|a, b| time(a).cmp(&time(b)).then_with(|| a.identity().cmp(&b.identity())));
    } else {
        keep_one_copy(evidence);
        evidence.sort_by_key(time);
    }
    evidence.shrink_to_fit();
}

/// Drops exact repeats, and sorts by identity. Where no revision tells two copies apart, a later status does;
/// copies that nothing tells apart are all kept.
fn keep_one_copy(evidence: &mut Vec<Evidence>) {
    evidence.sort_unstable_by(|a, b| a.identity().cmp(&b.identity()));
    for copies in evidence.chunk_by_mut(|a, b| a.identity() == b.identity()).filter(|copies| copies.len() > 1) {
        let furthest = copies.iter().filter(|copy| !copy.is_superseded()).map(|copy| copy.maturity).max();
        for copy in copies.iter_mut().filter(|copy| Some(copy.maturity) < furthest) {
            copy.set_aside(Reason::Superseded, "");
        }
        copies.sort_by_cached_key(Evidence::fingerprint);
    }
    evidence.dedup();
}
