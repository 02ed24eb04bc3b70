//! A clinician's judgement of an event, written into the event and read from it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::appraisal::part;
use super::clinician::is_signed_in;
use super::elements::Built;
use super::held::{RETRACTED, is_named, items, our_note};
use super::merge::{edit_note, replace, set, set_status};
use super::terminology::{TERMINOLOGY, ncit_outcome, severity_of};
use super::{Appraisal, Author, Held, Mark, Release, Signature, Tag};
use crate::assess::Outcome;
use crate::ctcae::{Grade, System, Term};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// At the grade that we computed.
    Confirm,
    Regrade(Grade),
    Reject,
}

#[derive(Clone, Debug)]
pub struct Judgement {
    pub verdict: Verdict,
    pub reason: String,
    /// None leaves the event's as it is.
    pub appraisal: Option<Appraisal>,
}

/// What people have made of an event.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case", tag = "is", content = "from")]
pub enum Standing {
    Unconfirmed,
    Confirmed,
    /// It was judged when we computed this grade, and we now compute another.
    Changed(Grade),
    Rejected,
    /// By us, as the results no longer show it.
    Retracted,
}

/// An event that waits for a person, in so few words that thousands can be listed.
#[derive(Debug, Serialize, Deserialize)]
pub struct ToConfirm {
    pub id: String,
    pub version: String,
    pub term: String,
    pub computed: Grade,
    /// Where a person has set another.
    pub theirs: Option<Grade>,
    pub standing: Standing,
    pub onset: String,
    pub outcome: String,
}

/// What a person wrote on an event.
#[derive(Debug, Serialize)]
pub struct Remark<'h> {
    pub by: &'h str,
    pub at: &'h str,
    pub text: &'h str,
}

/// In R5's element or R4's extension, the person who confirmed the event here.
fn authenticator(item: &Value) -> Option<&Value> {
    let actor = if is_named(item, "participant") { &part(item, "actor")["valueReference"] } else { &item["actor"] };
    Some(actor).filter(|actor| is_signed_in(actor))
}

impl Held {
    pub fn standing(&self) -> Standing {
        let Some(mark) = self.mark() else {
            return if self.is_retracted() { Standing::Rejected } else { Standing::Unconfirmed };
        };
        let regraded_at = mark.seen_by_person().filter(|_| self.is_overruled(mark.grade));
        match mark.confirmed.or(regraded_at) {
            _ if self.is_retracted() && mark.retracted => Standing::Retracted,
            _ if self.is_retracted() => Standing::Rejected,
            Some(then) if then == mark.grade => Standing::Confirmed,
            Some(then) => Standing::Changed(then),
            None => Standing::Unconfirmed,
        }
    }

    pub fn to_confirm(&self) -> Option<ToConfirm> {
        let (computed, standing) = (self.mark()?.grade, self.standing());
        matches!(standing, Standing::Unconfirmed | Standing::Changed(_)).then_some(ToConfirm {
            id: self.id().to_owned(),
            version: self.version()?.to_owned(),
            term: self.tag(Tag::Term)?.to_owned(),
            computed,
            theirs: self.grade().filter(|shown| *shown != computed),
            standing,
            onset: self.onset().unwrap_or_default().to_owned(),
            outcome: self.outcome().to_owned(),
        })
    }

    /// The name of the person whose confirmation stands.
    pub fn confirmed_by(&self) -> Option<&str> {
        items(&self.0, "extension").chain(items(&self.0, "participant")).find_map(authenticator)?["display"].as_str()
    }

    /// When a person last wrote on it. One that another program rejected has not been written since.
    pub fn judged_at(&self) -> Option<Timestamp> {
        let noted = self.remarks().iter().filter_map(|remark| remark.at.parse().ok()).max();
        noted.or_else(|| self.0["meta"]["lastUpdated"].as_str()?.parse().ok().filter(|_| self.is_retracted()))
    }

    /// People's notes, the oldest first.
    pub fn remarks(&self) -> Vec<Remark<'_>> {
        let in_r4 =
            items(&self.0, "extension").filter(|item| is_named(item, "note")).map(|item| &item["valueAnnotation"]);
        let theirs = in_r4.chain(items(&self.0, "note")).filter(|note| our_note(note).is_none());
        let remarks = theirs.filter_map(|note| {
            let by = note["authorString"].as_str().or(note["authorReference"]["display"].as_str()).unwrap_or_default();
            Some(Remark { by, at: note["time"].as_str().unwrap_or_default(), text: note["text"].as_str()? })
        });
        remarks.collect()
    }

    /// After we have changed it: nobody vouches for a grade that they have not seen, and a claim stays true.
    pub(super) fn with_judgement_kept_true(self, release: Release) -> Self {
        let mut event = self;
        if let Standing::Changed(_) = event.standing() {
            let mut elements = event.to_value();
            set_authenticator(&mut elements, release, None);
            event = Self::new(elements);
        }
        if event.claims_profile(release) { event.with_claim(release) } else { event }
    }
}

fn set_authenticator(event: &mut Value, release: Release, person: Option<&Value>) {
    let function = json!({"coding": [{"system": format!("{TERMINOLOGY}/v3-ParticipationType"), "code": "AUTHEN"}]});
    let participant = person.map(|person| match release {
        Release::R5 => json!({"function": function, "actor": person}),
        _ => json!({
            "url": release.extension_url("participant"),
            "extension": [{"url": "function", "valueCodeableConcept": function}, {"url": "actor", "valueReference": person}],
        }),
    });
    let list = if release == Release::R5 { "participant" } else { "extension" };
    replace(event, list, |item| authenticator(item).is_some(), participant);
}

impl Author<'_> {
    /// The event as a person has judged it. `mark` is its own.
    pub fn judged(
        &self,
        (event, mark): (&Held, Mark),
        term: &Term,
        judgement: &Judgement,
        signature: Signature,
    ) -> Built<Held> {
        let (mut judged, release, computed) = (event.to_value(), self.destination.release, mark.grade);
        let person = serde_json::to_value(self.clinician(signature.by)?)?;
        let grade = match judgement.verdict {
            Verdict::Confirm => Some(computed),
            Verdict::Regrade(grade) => Some(grade),
            Verdict::Reject => None,
        };
        let overruled = grade.map_or(event.is_overruled(computed), |grade| grade != computed);
        let retracted = mark.retracted && grade.is_some();
        let mark = Mark {
            overruled,
            seen: overruled.then_some(computed),
            confirmed: grade.map(|_| computed),
            retracted,
            ..mark
        };
        edit_note(&mut judged, |note| match Mark::split(note) {
            Some((course, _, typed)) => format!("{course} {mark}{typed}"),
            None => note.to_owned(),
        });
        match grade {
            Some(grade) => self.set_grade(&mut judged, event, term, grade)?,
            None => set_status(&mut judged, release, RETRACTED),
        }
        set_authenticator(&mut judged, release, grade.and(Some(&person)));
        if let Some(appraisal) = &judgement.appraisal {
            appraisal.write_into(&mut judged, &event.appraisal(), release, &person);
        }
        let note = serde_json::to_value(signature.note(&self.verdict_in_words(judgement, computed))?)?;
        match release {
            Release::R5 => replace(&mut judged, "note", |_| false, [note]),
            _ => {
                let note = json!({"url": release.extension_url("note"), "valueAnnotation": note});
                replace(&mut judged, "extension", |_| false, [note]);
            }
        }
        Ok(Held::new(judged).with_judgement_kept_true(release))
    }

    /// The same event with HL7's profile, if it meets that.
    pub fn claiming_profile(&self, event: &Held) -> Held {
        event.with_claim(self.destination.release)
    }

    pub fn verdict_in_words(&self, judgement: &Judgement, computed: Grade) -> String {
        let lang = self.wording.lang;
        let verdict = match judgement.verdict {
            Verdict::Regrade(grade) if grade != computed => {
                lang.fill("verdict.regraded", &[("computed", &computed), ("grade", &grade)])
            }
            Verdict::Confirm | Verdict::Regrade(_) => lang.fill("verdict.confirmed", &[("grade", &computed)]),
            Verdict::Reject => lang.say("verdict.rejected").to_owned(),
        };
        format!("{verdict} {}", judgement.reason).trim_end().to_owned()
    }

    /// A rejected event stands again.
    fn set_grade(&self, judged: &mut Value, event: &Held, term: &Term, grade: Grade) -> Built<()> {
        let release = self.destination.release;
        let extension = |name, concept| json!({"url": release.extension_url(name), "valueCodeableConcept": concept});
        let concept = |system: &str, code: &str| json!({"coding": [{"system": system, "code": code}]});
        let severity = concept(&format!("{TERMINOLOGY}/adverse-event-severity"), severity_of(grade));
        let mut extensions = vec![extension("ae-grade", serde_json::to_value(self.grade(term, grade)?)?)];
        let fatal = if release == Release::R5 {
            extensions.push(extension("ae-severity", severity));
            json!([concept(System::Ncit.uri(), ncit_outcome(Outcome::Fatal))])
        } else {
            judged["severity"] = severity;
            concept(&format!("{TERMINOLOGY}/adverse-event-outcome"), Outcome::Fatal.into())
        };
        replace(judged, "extension", |item| is_named(item, "ae-grade") || is_named(item, "ae-severity"), extensions);
        let was_fatal = event.grade() == Some(Grade::FATAL);
        if was_fatal != (grade == Grade::FATAL) {
            // Without an outcome, it gets the computed one at our next write.
            set(judged, "outcome", if was_fatal { Value::Null } else { fatal });
        }
        if event.is_retracted() {
            set_status(judged, release, event.progress());
        }
        Ok(())
    }
}
