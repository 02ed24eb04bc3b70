//! Where a term or a watch stands at one time: all that its results until then pass on to those that follow.

use jiff::Timestamp;

use crate::assess::attention::{self, Concern, Flag, Sign, Told, Topic, heard};
use crate::assess::episodes::Walk;
use crate::assess::{Assessment, Point, Row};
use crate::clock::later;
use crate::ctcae::Term;

#[derive(Default)]
pub struct Position<'s, 'a> {
    /// Two courses whose descriptions agree go on alike.
    pub description: Vec<String>,
    /// The points that are likely to be enough to come to it.
    pub points: Vec<Point<'s, 'a>>,
}

/// A concern's rows, whichever of their parts it goes by.
pub fn rows_of<'s, 'a>(
    assessment: &'s Assessment<'a>,
    concern: Concern<'a>,
) -> impl Iterator<Item = &'s Row<'a>> + Clone {
    assessment.rows.iter().filter(move |row| row.parts().any(|part| concern.goes_by(part)))
}

pub fn is_before(row: &Row, time: Timestamp) -> bool {
    Point::of(row).is_some_and(|point| point.from < time)
}

fn describe(point: &Point) -> String {
    format!("{} {} {:?} {:?}", point.row.evidence.reference(), point.from, point.happening, point.grades())
}

impl<'s, 'a> Position<'s, 'a> {
    pub fn of(assessment: &'s Assessment<'a>, concern: Concern<'a>, at: Timestamp, told: &[Told]) -> Self {
        let (mut position, rows) =
            (Self::default(), rows_of(assessment, concern).filter(move |row| is_before(row, at)));
        if let Concern::Term(term) = concern {
            position.add_episode(assessment, term, rows.clone(), at);
        }
        if let Some(flag) = attention::flag(assessment.rules, concern, rows.clone(), assessment.now) {
            position.add_flag(assessment, &flag, at, told);
            // What ended the period before keeps its signs out of this one.
            let began = flag.raised().point.from;
            position.points.extend(rows.clone().filter(|row| is_before(row, began)).last().and_then(Point::of));
        }
        let tells = |row: &&Row| match concern {
            Concern::Watch(_, Some(Topic::Symptom(_))) => row.scored().is_some_and(|scored| scored.composite.is_some()),
            _ => row.grades.is_some() || row.measurement().is_some(),
        };
        position.points.extend(rows.filter(tells).last().and_then(Point::of));
        position
    }

    fn add(&mut self, role: impl std::fmt::Debug, point: Point<'s, 'a>) {
        self.description.push(format!("{role:?} {}", describe(&point)));
        self.points.push(point);
    }

    fn add_episode(
        &mut self,
        assessment: &Assessment<'a>,
        term: &'a Term,
        rows: impl Iterator<Item = &'s Row<'a>>,
        at: Timestamp,
    ) {
        let walk = Walk::through(assessment.rules, term, &assessment.patient, rows);
        self.description.push(format!("baseline {:?}", walk.baselines));
        self.points.extend(&walk.baseline_set_by);
        walk.standing().for_each(|point| self.add("standing", *point));
        let may_rejoin = later(at, -assessment.rules.policy.rejoin_within);
        let last =
            walk.episodes.last().filter(|episode| episode.resolution.is_none_or(|end| end.point.from >= may_rejoin));
        if let Some(episode) = last {
            self.description.push(format!(
                "{:?}",
                (episode.line, episode.is_written, episode.worst, episode.latest_ceiling, episode.resolution.is_some())
            ));
            episode.steps().for_each(|step| self.add(step.grades, step.point));
        }
        // The same, for the episode before.
        let earlier = walk.episodes.iter().rev().nth(usize::from(last.is_some()));
        self.points.extend(earlier.and_then(|episode| episode.resolution).map(|end| end.point));
    }

    fn add_flag(&mut self, assessment: &Assessment, flag: &Flag<'s, 'a>, at: Timestamp, told: &[Told]) {
        let policy = &assessment.rules.policy;
        let is_active = flag.cleared.is_none();
        let is_current = |sign: &Sign| is_active && sign.period == flag.latest().period;
        let is_standing = |sign: &Sign| flag.standing().any(|standing| std::ptr::eq(standing, sign));
        let quiet_from = if flag.concern.watch().is_none() { later(at, -policy.quiet_within) } else { at };
        let memory = if flag.concern.watch().is_none() { policy.term_memory } else { policy.watch_memory };
        let (heard, mut last_kept) = (heard(flag, told), Timestamp::MIN);
        for (place, sign) in flag.signs.iter().enumerate() {
            // Of signs that could keep a later one quiet, the newest is the one that counts.
            let may_quieten =
                sign.point.from >= quiet_from && !flag.signs[place + 1..].iter().any(|later| later.speaks_for(sign));
            if is_standing(sign) || may_quieten || (is_current(sign) && sign.repeats.is_none()) {
                self.add(
                    (sign.level, is_standing(sign), is_current(sign), sign.repeats.is_some(), heard[place]),
                    sign.point,
                );
            }
            // Enough of a long period for each sign to repeat the one before.
            let is_needed = flag
                .signs
                .get(place + 1)
                .is_none_or(|next| next.level != sign.level || next.point.from.duration_since(last_kept) > memory);
            if is_current(sign)
                && (is_needed || sign.repeats.is_none_or(|earlier| flag.signs[earlier].level != sign.level))
            {
                self.points.push(sign.point);
                last_kept = sign.point.from;
            }
        }
        if is_active {
            [flag.raised(), flag.shown(), flag.latest()].into_iter().for_each(|sign| self.add(sign.level, sign.point));
        }
    }
}
