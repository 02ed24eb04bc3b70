//! A patient's answers of one instant, which may have come as several Observations.

use foldhash::HashMap;

use super::part::{CROWD, Part};
use crate::ctcae::{Replies, Reply};
use crate::intake::{Evidence, Item, SelfReport};
use crate::memo::address;

/// By the instant and the symptom's address.
pub struct Sittings<'a>(HashMap<(i64, usize), Vec<(&'a Evidence<'a>, Replies)>>);

impl<'a> Sittings<'a> {
    pub fn new(parts: impl Iterator<Item = Part<'a>>) -> Self {
        let mut sittings = HashMap::<_, Vec<_>>::default();
        for (evidence, item) in parts {
            let (Item::SelfReport(report), Some(at)) = (item, evidence.at) else { continue };
            let sitting = sittings.entry((at.microsecond(), address(report.symptom))).or_default();
            if sitting.iter().filter(|(_, replies)| *replies == report.replies).count() < CROWD {
                sitting.push((evidence, report.replies));
            }
        }
        Self(sittings)
    }

    /// With the symptom's other items of the same instant. None where an item has two answers then: those are two
    /// sittings, and one must not fill the other's gaps.
    pub fn joined(&self, own: &Evidence, report: &SelfReport) -> Option<(Replies, Vec<&'a Evidence<'a>>)> {
        let sitting = self.0.get(&(own.at?.microsecond(), address(report.symptom)))?;
        let (mut replies, mut others) = (report.replies, Vec::new());
        for (evidence, theirs) in sitting.iter().filter(|(evidence, _)| !std::ptr::eq(*evidence, own)) {
            for (known, more) in replies.iter_mut().zip(theirs).filter(|(_, more)| **more != Reply::Missing) {
                if *known != Reply::Missing && known != more {
                    return None;
                }
                *known = *more;
            }
            others.push(*evidence);
        }
        Some((replies, others))
    }
}
