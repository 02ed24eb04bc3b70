//! Who needs attention now, from the agendas that grading has left in the store.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use axum::response::Response;
use minijinja::value::Serde;
use minijinja::{Value, context};
use serde::Serialize;

use super::Screen;
use super::names::Who;
use super::refusal::Refusal;
use super::request::{Fields, Visit};
use crate::ctcae::Grade;
use crate::report::{Agenda, Flagged};
use crate::resources::{Standing, ToConfirm};
use crate::store::Listing;
use crate::text::fold;

/// Rows of a section that show until all are asked for.
const FIRST_ROWS: usize = 30;
/// The script sends the search here and not in the URL, which a proxy may log.
const SEARCH: &str = "x-search";

#[derive(Serialize)]
struct Patient {
    who: Who,
    regimen: Option<String>,
    progress: Option<String>,
    #[serde(skip)]
    agenda: Agenda,
    #[serde(skip)]
    to_confirm: Vec<(String, ToConfirm)>,
}

struct Filter {
    words: Vec<String>,
    least: Grade,
    regimen: String,
    /// The section that shows all its rows.
    whole: String,
}

/// As it is searched: with hiragana as katakana, which is how readings are recorded.
fn searchable(text: &str) -> String {
    let as_katakana = |letter: char| match letter {
        'ぁ'..='ゖ' => char::from_u32(u32::from(letter) + 0x60).unwrap_or(letter),
        _ => letter,
    };
    fold(text).chars().map(as_katakana).collect()
}

impl Filter {
    /// Whether a patient's row passes, which has this grade and is about this term.
    fn keeps(&self, patient: &Patient, grade: Option<Grade>, term: &str) -> bool {
        let has_words = || {
            let Who { id, identity } = &patient.who;
            let known_by =
                [&identity.name, &identity.reading, &identity.number, &patient.regimen].into_iter().flatten();
            let texts: Vec<_> = known_by.map(String::as_str).chain([id, term]).map(searchable).collect();
            self.words.iter().all(|word| texts.iter().any(|text| text.contains(word)))
        };
        grade.is_none_or(|grade| grade >= self.least)
            && (self.regimen.is_empty() || patient.regimen.as_ref() == Some(&self.regimen))
            && (self.words.is_empty() || has_words())
    }

    fn keeps_flags(&self, patient: &Patient) -> bool {
        patient.agenda.flags.iter().any(|flag| self.keeps(patient, Some(flag.headline.urgency), &flag.headline.term))
    }

    fn section<T: Serialize>(&self, name: &str, rows: &[(&Patient, T)]) -> Value {
        let shown = if self.whole == name { rows } else { &rows[..rows.len().min(FIRST_ROWS)] };
        context! { name, count => rows.len(), rows => Serde(shown) }
    }
}

fn is_awaited(flag: &Flagged) -> bool {
    flag.response.is_awaited()
}

impl Screen {
    pub(super) async fn worklist(&self, visit: &Visit) -> Result<Response, Refusal> {
        let (query, patients) = (&visit.request.query, self.patients(visit).await?);
        let in_header = visit.request.header(SEARCH).map(|search| Fields::parse(search.as_bytes()));
        let search = in_header.as_ref().unwrap_or(query).get("q");
        let filter = Filter {
            words: search.split_whitespace().map(searchable).collect(),
            least: query.get("least").parse().unwrap_or_default(),
            regimen: query.get("regimen").to_owned(),
            whole: query.get("all").to_owned(),
        };
        let [awaited, heeded] = flags(&patients, &filter);
        let is_filtered = !filter.words.is_empty() || filter.least > Grade::NONE || !filter.regimen.is_empty();
        let everyone: Vec<_> = patients.iter().filter(|one| filter.keeps(one, None, "")).map(|one| (one, ())).collect();
        let page = context! {
            search,
            is_filtered,
            // A filter that was left on must not hide a new Flag in silence.
            hidden_flags => patients.iter().filter(|one| one.agenda.flags.iter().any(is_awaited) && !filter.keeps_flags(one)).count(),
            least => filter.least.number(),
            regimen => &filter.regimen,
            regimens => Serde(patients.iter().filter_map(|one| one.regimen.as_ref()).collect::<BTreeSet<_>>()),
            awaited,
            heeded,
            questions => self.questions(&patients, &filter),
            overdue => overdue(&patients, &filter),
            events => events(&patients, &filter),
            disputes => disputes(&patients, &filter),
            everyone => filter.section("everyone", &everyone),
        };
        self.page(visit, "worklist.html", page).await
    }

    async fn patients(&self, visit: &Visit) -> Result<Vec<Patient>, Refusal> {
        let (wording, today) = (self.wording(visit), self.site.zone.day_at(self.clock.now()));
        let read = |listing: Listing| (Agenda::from_stored(&listing.agenda, wording.lang).unwrap_or_default(), listing);
        let mut listings: Vec<_> = self.store.worklist().await?.into_iter().map(read).collect();
        // The names of those who are flagged are read first.
        listings.sort_by(|(a, first), (b, second)| {
            (a.flags.is_empty(), &first.survivor).cmp(&(b.flags.is_empty(), &second.survivor))
        });
        self.names.learn(&listings.iter().map(|(_, listing)| listing.survivor.as_str()).collect::<Vec<_>>()).await;
        let patient = |(agenda, listing): (Agenda, Listing)| Patient {
            who: self.names.who(&listing.survivor),
            regimen: agenda.treatment.as_ref().and_then(|treatment| treatment.regimen.clone()),
            progress: agenda.treatment.as_ref().map(|treatment| treatment.on(today, wording)),
            to_confirm: listing.to_confirm.into_iter().map(|event| (wording.name_of_key(&event.term), event)).collect(),
            agenda,
        };
        Ok(listings.into_iter().map(patient).collect())
    }

    fn questions(&self, patients: &[Patient], filter: &Filter) -> Value {
        let now = self.clock.now();
        let all = patients.iter().flat_map(|patient| patient.agenda.questions.iter().map(move |open| (patient, open)));
        let current = all.filter(|(_, open)| open.lapses.is_none_or(|lapses| now < lapses));
        let mut rows: Vec<_> = current.collect();
        rows.retain(|(patient, one)| {
            filter.keeps(patient, Some(one.question.headline.ceiling), &one.question.headline.term)
        });
        rows.sort_by(|(_, a), (_, b)| b.question.headline.rank().cmp(&a.question.headline.rank()));
        filter.section("questions", &rows)
    }
}

/// Those with a Flag that nobody has seen, and the other flagged patients. A row has all its patient's Flags.
fn flags(patients: &[Patient], filter: &Filter) -> [Value; 2] {
    let flagged =
        patients.iter().filter(|patient| filter.keeps_flags(patient)).map(|patient| (patient, &patient.agenda.flags));
    let (mut awaited, mut heeded): (Vec<_>, Vec<_>) = flagged.partition(|(_, flags)| flags.iter().any(is_awaited));
    for rows in [&mut awaited, &mut heeded] {
        rows.sort_by_key(|(_, flags)| Reverse(flags.first().map(|worst| worst.headline.rank())));
    }
    [filter.section("awaited", &awaited), filter.section("heeded", &heeded)]
}

fn overdue(patients: &[Patient], filter: &Filter) -> Value {
    let all = patients.iter().flat_map(|patient| patient.agenda.overdue.iter().map(move |test| (patient, test)));
    filter.section("overdue", &all.filter(|(patient, test)| filter.keeps(patient, None, test)).collect::<Vec<_>>())
}

/// What has changed since it was confirmed goes before what is new at the same grade.
fn events(patients: &[Patient], filter: &Filter) -> Value {
    let all = patients.iter().flat_map(|patient| patient.to_confirm.iter().map(move |event| (patient, event)));
    let mut rows: Vec<_> =
        all.filter(|(patient, (term, event))| filter.keeps(patient, Some(event.computed), term)).collect();
    rows.sort_by_key(|(_, (_, event))| {
        Reverse((event.computed, event.standing != Standing::Unconfirmed, &event.onset))
    });
    filter.section("events", &rows)
}

fn disputes(patients: &[Patient], filter: &Filter) -> Value {
    let all = patients.iter().flat_map(|patient| patient.agenda.disputes.iter().map(move |dispute| (patient, dispute)));
    let mut rows: Vec<_> =
        all.filter(|(patient, one)| filter.keeps(patient, one.computed.max(one.theirs), &one.term)).collect();
    rows.sort_by_key(|(_, one)| Reverse((one.is_worse, one.computed.max(one.theirs))));
    filter.section("disputes", &rows)
}
