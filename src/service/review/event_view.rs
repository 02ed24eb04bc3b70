//! An event as pages show it.

use serde::Serialize;

use crate::ctcae::Grade;
use crate::report::Headline;
use crate::resources::{Held, Remark, Seriousness, Standing, Tag};
use crate::text::Lang;
use crate::wording::Wording;

#[derive(Serialize)]
pub struct EventView {
    id: String,
    version: Option<String>,
    pub term: String,
    grade: Option<Grade>,
    computed: Option<Grade>,
    standing: Standing,
    /// It can be confirmed along with others, as it has no grade of a person's that this would undo.
    is_plain: bool,
    onset: String,
    end: Option<String>,
    outcome: &'static str,
    confirmed_by: Option<String>,
    /// Attribution, seriousness and action, each with its label.
    appraisal: Vec<(&'static str, String)>,
    remarks: Vec<[String; 3]>,
}

/// What differs between two versions of an event.
#[derive(Serialize)]
pub struct Difference {
    label: &'static str,
    before: Option<String>,
    now: String,
}

impl Difference {
    /// What a Flag or a result says now.
    pub fn latest(lang: Lang, now: &Headline) -> Self {
        let grade = if now.is_watch { String::new() } else { format!("Grade {}, ", now.grade) };
        Self {
            label: lang.say("report.latest-result"),
            before: None,
            now: format!("{grade}{} ({})", now.evidence, now.when),
        }
    }
}

pub fn is_plain(event: &Held) -> bool {
    event.to_confirm().is_some_and(|event| event.theirs.is_none())
}

impl EventView {
    pub fn of(wording: Wording, event: &Held) -> Self {
        let remark = |one: Remark| [one.by, one.at, one.text].map(str::to_owned);
        Self {
            id: event.id().to_owned(),
            version: event.version().map(str::to_owned),
            term: wording.name_of_key(event.tag(Tag::Term).unwrap_or_default()),
            grade: event.grade(),
            computed: event.mark().map(|mark| mark.grade),
            standing: event.standing(),
            is_plain: is_plain(event),
            onset: event.onset().unwrap_or_default().to_owned(),
            end: event.end().map(str::to_owned),
            outcome: wording.outcome_code(event.outcome()),
            confirmed_by: event.confirmed_by().map(str::to_owned),
            appraisal: appraisal(wording, event).into_iter().filter(|(_, text)| !text.is_empty()).collect(),
            remarks: event.remarks().into_iter().map(remark).collect(),
        }
    }
}

fn appraisal(wording: Wording, event: &Held) -> [(&'static str, String); 3] {
    let (lang, appraisal) = (wording.lang, event.appraisal());
    let listed = |items: Vec<String>| items.join(lang.say("grading.and-also"));
    let suspects = appraisal.suspects.iter().map(|suspect| {
        format!("{}: {}", suspect.name, lang.say(&format!("relatedness.{}", <&str>::from(suspect.relatedness))))
    });
    let seriousness = match &appraisal.seriousness {
        None => Vec::new(),
        Some(Seriousness::NonSerious) => vec![lang.say("event.non-serious")],
        Some(Seriousness::Serious(criteria)) => {
            let criteria =
                criteria.iter().map(|criterion| lang.say(&format!("serious-by.{}", <&str>::from(criterion))));
            [lang.say("event.serious")].into_iter().chain(criteria).collect()
        }
    };
    let action = appraisal.action.map(|action| lang.say(&format!("action.{}", <&str>::from(action))));
    [
        (lang.say("event.attribution"), listed(suspects.collect())),
        (lang.say("event.seriousness"), listed(seriousness.into_iter().map(str::to_owned).collect())),
        (lang.say("event.action"), action.unwrap_or_default().to_owned()),
    ]
}

/// All that a judgement may have gone by, each with its label.
fn facts(wording: Wording, event: &Held) -> Vec<(&'static str, String)> {
    let (lang, grade) = (wording.lang, |grade: Option<Grade>| grade.map(|grade| grade.to_string()).unwrap_or_default());
    let standing = lang.say(&format!("standing.{}", <&str>::from(event.standing())));
    let last = event.remarks().pop().map(|remark| format!("{}: {}", remark.by, remark.text));
    let mut facts = vec![
        ("Grade", grade(event.grade())),
        (lang.say("event.computed"), grade(event.mark().map(|mark| mark.grade))),
        (lang.say("event.outcome"), wording.outcome_code(event.outcome()).to_owned()),
        (lang.say("event.standing"), standing.to_owned()),
        (lang.say("event.last-note"), last.unwrap_or_default()),
        (lang.say("event.course"), event.course().unwrap_or_default().to_owned()),
    ];
    facts.extend(appraisal(wording, event));
    facts
}

/// Where the version that a person saw cannot be had, all that the event now says.
pub fn differences(wording: Wording, before: Option<&Held>, now: &Held) -> Vec<Difference> {
    let mut earlier = before.map(|before| facts(wording, before).into_iter());
    let difference = |(label, now)| Difference {
        label,
        before: earlier.as_mut().and_then(Iterator::next).map(|(_, text)| text),
        now,
    };
    let all = facts(wording, now).into_iter().map(difference);
    all.filter(|one| one.before.as_deref().unwrap_or_default() != one.now).collect()
}
