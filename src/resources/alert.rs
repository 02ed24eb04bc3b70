//! Whom to wake: the alerts that a patient's Flags call for, given those already raised.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use foldhash::HashMap;
use indexmap::IndexMap;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::assess::{Concern, Flag, Level, News, Row, RowsByResult, Shown, Sign, Told, news};
use crate::ctcae::Grade;
use crate::text::digest;
use crate::wording::Wording;

/// A webhook's content: references, a term and a grade, and no name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    pub id: String,
    /// `flagged`, `worsened`, `escalated` or `withdrawn`.
    pub kind: String,
    pub patient: String,
    pub term: String,
    pub meddra: Option<String>,
    /// The key of a watch that the result set off.
    #[serde(default)]
    pub watch: Option<String>,
    pub grade: Grade,
    pub ceiling: Grade,
    /// Nothing is proven, but what is possible needs a person's review.
    pub review: bool,
    pub observation: String,
    pub time: String,
    pub adverse_event: Option<String>,
    pub flag: Option<String>,
    /// The id of the alert whose evidence was withdrawn.
    pub withdraws: Option<String>,
    /// The id of the alert that nobody acknowledged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub escalates: Option<String>,
    /// The patient's page on the review screen. It is added as the alert is sent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    pub text: String,
}

/// An alert whose evidence still stands, for one of the concerns that it told of.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Raised {
    key: String,
    level: Level,
    at: Timestamp,
    alert: Alert,
    /// The fingerprint of what it rests on, where that is not the alert's id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    evidence: Option<String>,
}

impl Raised {
    pub fn alert(&self) -> &Alert {
        &self.alert
    }

    pub fn told(&self) -> Told<'_> {
        Told { key: &self.key, level: self.level, at: self.at, observation: &self.alert.observation }
    }
}

/// Decides one patient's alerts.
#[derive(Clone, Copy)]
pub struct Alerter<'x> {
    pub wording: Wording<'x>,
    pub patient: &'x str,
    /// For the references of the events and Flags.
    pub plan: &'x Plan,
    /// A result that is older than this alerts nobody.
    pub max_age: SignedDuration,
    /// The ids of alerts that were withdrawn, which a receiver would drop as repeats.
    pub withdrawn: &'x BTreeSet<String>,
}

impl Alerter<'_> {
    /// Brings `raised` up to date, and returns what to send. The Flags need not tell of alerts from before
    /// `unsettled`, which stand as they are.
    pub fn alerts_since(
        &self,
        unsettled: Timestamp,
        flags: &[Flag],
        raised: &mut Vec<Raised>,
        now: Timestamp,
    ) -> Vec<Alert> {
        let shown = LazyCell::new(|| Shown::by(flags));
        let has_fallen = |one: &&Raised| one.at >= unsettled && !shown.bears_out(&one.told());
        let mut fallen = IndexMap::new();
        for Raised { alert, .. } in raised.iter().filter(has_fallen) {
            fallen.entry(alert.id.clone()).or_insert_with(|| withdrawal(self.wording, alert.clone()));
        }
        raised.retain(|one| !fallen.contains_key(&one.alert.id));
        let mut due: Vec<_> = fallen.into_values().collect();
        for news in self.news(flags, raised, now) {
            let alert = self.alert(&news);
            raised.extend(self.raise(&news, &alert));
            due.push(alert);
        }
        due
    }

    /// Takes out the alerts that named another patient for what is this one's result, and returns their withdrawals.
    pub fn misaddressed(&self, rows: &[Row], of_others: &mut Vec<Alert>) -> Vec<Alert> {
        let rows = RowsByResult::new(rows);
        let is_ours = |alert: &mut Alert| rows.of(&alert.observation).next().is_some();
        of_others.extract_if(.., is_ours).map(|alert| withdrawal(self.wording, alert)).collect()
    }

    /// After a change of rules, settles without a word what only the rules changed: an alert that they no longer
    /// call for, and a watch or a doubt on a result of which people have been told.
    pub fn carry_over(&self, rows: &[Row], flags: &[Flag], raised: &mut Vec<Raised>, now: Timestamp) {
        let (rows, shown) = (RowsByResult::new(rows), Shown::by(flags));
        let is_unchanged = |one: &Raised| {
            let mut own = rows.of(&one.alert.observation).flat_map(Row::parts);
            own.any(|row| self.fingerprint(&one.key, one.level, row) == *one.evidence.as_ref().unwrap_or(&one.alert.id))
        };
        let unchanged = raised.iter().rev().filter(|one| is_unchanged(one));
        let told: HashMap<_, _> = unchanged.map(|one| (one.alert.observation.clone(), one.alert.clone())).collect();
        raised.retain(|one| shown.bears_out(&one.told()) || (one.at >= self.since(now) && !is_unchanged(one)));
        for news in self.news(flags, raised, now) {
            let is_graded = news.signs.iter().any(|(_, sign)| matches!(sign.level, Level::Grade(_)));
            let earlier = told.get(&news.lead().1.point.row.evidence.reference());
            if let Some(alert) = earlier.filter(|_| !is_graded) {
                raised.extend(self.raise(&news, alert));
            }
        }
    }

    /// Where what was raised has been lost, takes it that people were told of the results until then. What is flagged
    /// now is left to alert once more, in case they were not.
    pub fn assume_told(&self, flags: &[Flag], until: Timestamp, raised: &mut Vec<Raised>, now: Timestamp) {
        let mut to_repeat: Vec<_> = flags.iter().filter(|flag| flag.cleared.is_none()).collect();
        for news in self.news(flags, raised, now).iter().rev() {
            let shows = |flag: &Flag| {
                news.signs.iter().any(|(concern, sign)| *concern == flag.concern && sign.period == flag.latest().period)
            };
            let is_flagged_now = to_repeat.extract_if(.., |flag| shows(flag)).count() > 0;
            if !is_flagged_now && news.lead().1.point.from <= until {
                raised.extend(self.raise(news, &self.alert(news)));
            }
        }
    }

    fn since(&self, now: Timestamp) -> Timestamp {
        now.saturating_sub(self.max_age).unwrap_or(Timestamp::MIN)
    }

    fn news<'s, 'a>(&self, flags: &[Flag<'s, 'a>], raised: &[Raised], now: Timestamp) -> Vec<News<'s, 'a>> {
        news(flags, &raised.iter().map(Raised::told).collect::<Vec<_>>(), self.since(now), now)
    }

    /// With every version that it rests on, so that one raised again after a withdrawal is no repeat.
    fn fingerprint(&self, key: &str, level: Level, row: &Row) -> String {
        let sources: Vec<_> = row.sources().iter().map(|source| source.versioned_reference()).collect();
        format!("msg_{}", digest([self.patient, key, &sources.join(" "), &format!("{level:?}")]))
    }

    fn id(&self, news: &News) -> String {
        let own = news.signs.iter().map(|(concern, sign)| self.fingerprint(&concern.key(), sign.level, sign.point.row));
        let partners =
            news.signs.iter().filter_map(|(_, sign)| Some(sign.hit?.partner.as_ref()?.evidence.versioned_reference()));
        let mut id = match &own.chain(partners).collect::<Vec<_>>()[..] {
            [only] => only.clone(),
            several => format!("msg_{}", digest(several)),
        };
        // The same versions can come back, after a restore or an unmerge.
        while self.withdrawn.contains(&id) {
            id = format!("msg_{}", digest([&id, "again"]));
        }
        id
    }

    fn raise(&self, news: &News, alert: &Alert) -> Vec<Raised> {
        let raise = |(concern, sign): &(Concern, Sign)| {
            let (key, level) = (concern.key(), sign.level);
            let evidence = Some(self.fingerprint(&key, level, sign.point.row)).filter(|own| *own != alert.id);
            Raised { key, level, at: sign.point.at.instant(), alert: alert.clone(), evidence }
        };
        news.signs.iter().map(raise).collect()
    }

    fn alert(&self, news: &News) -> Alert {
        let (wording, patient, (concern, sign)) = (self.wording, self.patient, news.lead());
        let (point, term) = (sign.point, sign.term());
        let (observation, danger) = (point.row.evidence.reference(), point.danger());
        let at = point.row.evidence.at.filter(|_| point.is_misdated()).unwrap_or(point.at);
        let prefix = if news.is_worse { wording.lang.say("alert.worse") } else { "" };
        let lines: Vec<_> = news.signs.iter().map(|(concern, sign)| wording.sign(*concern, sign)).collect();
        Alert {
            id: self.id(news),
            kind: if news.is_worse { "worsened" } else { "flagged" }.to_owned(),
            patient: patient.to_owned(),
            term: term.map_or_else(|| wording.topic(point.row), |term| term.label.get(wording.lang)).to_owned(),
            meddra: term.and_then(|term| term.meddra.clone()),
            watch: news.signs.iter().find_map(|(concern, _)| concern.watch()).map(|watch| watch.key.clone()),
            grade: danger.grade,
            ceiling: danger.ceiling,
            review: news.signs.iter().all(|(_, sign)| sign.level.is_review()),
            text: format!(
                "{prefix}{} - {patient}, {} ({observation})",
                lines.join(wording.lang.say("alert.full-stop")),
                at.brief()
            ),
            observation,
            time: at.to_string(),
            adverse_event: term.and_then(|term| self.plan.event_at(term, &point)).map(str::to_owned),
            flag: self.plan.flags.get(&concern.key()).cloned(),
            withdraws: None,
            escalates: None,
            link: None,
        }
    }
}

fn withdrawal(wording: Wording, alert: Alert) -> Alert {
    Alert {
        id: format!("msg_{}", digest([&alert.id, "withdrawn"])),
        kind: "withdrawn".to_owned(),
        text: format!("{}{}", wording.lang.say("alert.withdrawn"), alert.text),
        withdraws: Some(alert.id.clone()),
        ..alert
    }
}
