use crate::assess::grading::{Hit, Row};
use crate::ctcae::{Analyte, ProSymptom, Term, Watch};
use crate::intake::{About, Item};
use crate::text::digest;

/// What a Flag is about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Concern<'a> {
    Term(&'a Term),
    /// A watch that names no analyte has a Flag for each topic on which it goes off.
    Watch(&'a Watch, Option<Topic<'a>>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topic<'a> {
    Analyte(&'a Analyte),
    Term(&'a Term),
    /// The code of a term that we lack.
    Code(&'a str),
    /// A symptom of PRO-CTCAE, which only the patient's answers speak of.
    Symptom(&'a ProSymptom),
}

impl<'a> Topic<'a> {
    pub fn of(row: &Row<'a>) -> Option<Self> {
        match (row.item.about(), row.item) {
            (_, Item::SelfReport(report)) => Some(Self::Symptom(report.symptom)),
            (About::Analyte(analyte), _) => Some(Self::Analyte(analyte)),
            (About::Term(term), _) => Some(Self::Term(term)),
            (About::Unknown, Item::Ungradable(ungradable)) => Some(Self::Code(&ungradable.remains.found)),
            (About::Unknown, _) => None,
        }
    }
}

impl<'a> Concern<'a> {
    pub fn of_hit(hit: &Hit<'a>, row: &Row<'a>) -> Self {
        Self::Watch(hit.watch, Topic::of(row).filter(|_| hit.criterion.analyte.is_none()))
    }

    /// It names the Flag in tags and in the store. No term's key has a colon.
    pub fn key(&self) -> String {
        match self {
            Self::Term(term) => term.key.clone(),
            Self::Watch(watch, None) => format!("watch:{}", watch.key),
            Self::Watch(watch, Some(Topic::Analyte(analyte))) => format!("watch:{}:{}", watch.key, analyte.key()),
            Self::Watch(watch, Some(Topic::Term(term))) => format!("watch:{}:term:{}", watch.key, term.key),
            Self::Watch(watch, Some(Topic::Symptom(symptom))) => format!("watch:{}:pro:{}", watch.key, symptom.key),
            Self::Watch(watch, Some(Topic::Code(code))) => {
                format!("watch:{}:code:{}", watch.key, &digest([code])[..12])
            }
        }
    }

    /// Whether a row can raise or ease its Flag.
    pub fn goes_by(&self, row: &Row<'a>) -> bool {
        match *self {
            Self::Term(term) | Self::Watch(_, Some(Topic::Term(term))) => row.term == Some(term),
            Self::Watch(watch, None) => {
                row.measurement().is_some_and(|measured| watch.looks_at(measured.sample.reading.analyte))
            }
            Self::Watch(_, topic) => Topic::of(row) == topic,
        }
    }

    pub fn watch(&self) -> Option<&'a Watch> {
        if let Self::Watch(watch, _) = self { Some(watch) } else { None }
    }
}
