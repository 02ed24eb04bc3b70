//! A patient's progress in one line of treatment, on one A4 page that they can take to a pharmacy.

mod columns;
mod doses;
mod effects;
mod fit;

use columns::Column;
use doses::DrugRow;
use effects::Effect;
use fit::overflow;
use minijinja::context;
use minijinja::value::Serde;
use unicode_width::UnicodeWidthStr;

use crate::assess::{AsOf, Assessment, Line};
use crate::resources::Plan;
use crate::text::excerpt;
use crate::wording::Wording;

const STYLE: &str = include_str!("sheet.css");
/// What fits on the page, in lines of small print: of drugs, and of drugs and effects together.
const DRUG_LINES: usize = 18;
const ALL_LINES: usize = 36;
/// In letters, where a Japanese one counts two.
const LONGEST_REGIMEN: usize = 100;
/// How many of those that do not fit are still named.
const MOST_NAMED: usize = 8;

pub struct Sheet<'s, 'a> {
    pub wording: Wording<'a>,
    pub assessment: &'s Assessment<'a>,
    pub as_of: AsOf,
    /// What people have made of the patient's events.
    pub plan: &'s Plan,
    /// The patient's name and record number. Without them there is a blank to fill in, and the id.
    pub name: Option<&'s str>,
    pub number: Option<&'s str>,
}

impl Sheet<'_, '_> {
    pub fn style_hash() -> String {
        super::page::hash(STYLE)
    }

    /// Of the last line that has begun. None if there is no such line.
    pub fn render(&self) -> Option<Result<String, minijinja::Error>> {
        let has_begun = |line: &Line| line.start.is_some_and(|start| start.day() <= self.as_of.day);
        Some(self.of_line(self.assessment.patient.lines.iter().rposition(has_begun)?))
    }

    fn of_line(&self, place: usize) -> Result<String, minijinja::Error> {
        let (patient, lang) = (&self.assessment.patient, self.wording.lang);
        let (line, stages) = (&patient.lines[place], self.assessment.by_stage(self.as_of.day));
        let columns = self.columns(place, &stages);
        let mut drugs = self.drugs(place, &columns);
        let more_drugs: Vec<_> =
            overflow(&mut drugs, DrugRow::height, DRUG_LINES).into_iter().map(|drug| drug.name).collect();
        let (mut effects, rejected) = self.effects(place, &stages, &columns);
        let lines_left = ALL_LINES - drugs.iter().map(DrugRow::height).sum::<usize>();
        let more_effects: Vec<_> =
            overflow(&mut effects, Effect::height, lines_left).into_iter().map(|effect| effect.summary).collect();

        let mut environment = lang.templates();
        environment.add_template("sheet.html", include_str!("sheet.html"))?;
        environment.get_template("sheet.html")?.render(context! {
            lang => lang.code(),
            style => STYLE,
            style_hash => Self::style_hash(),
            name => self.name.map(excerpt),
            number => self.number.map(excerpt),
            ctcae => self.wording.rules.version.to_string().replace("-jcog", " JCOG"),
            day => self.as_of.day.to_string(),
            patient => patient.reference.as_deref().map(|reference| excerpt(reference.rsplit(['/', '|']).next().unwrap_or(reference))),
            regimen => line.regimen().map(|name| if name.width() > LONGEST_REGIMEN { excerpt(name) } else { name.to_owned() }),
            line => (patient.lines.len() > 1).then_some(place + 1),
            cycle_days => line.cycle_days(),
            start => line.start.map(|start| start.day().to_string()),
            classes => self.listed(&self.classes_in_force(line)),
            progress => self.progress(line, &columns),
            columns => Serde(columns.iter().map(|column| &column.heading).collect::<Vec<_>>()),
            drugs => Serde(drugs),
            more_drugs => self.listed(&more_drugs),
            effects => Serde(effects),
            more_effects => self.listed(&more_effects),
            rejected => self.listed(&rejected),
        })
    }

    fn listed(&self, names: &[String]) -> String {
        let (lang, left) = (self.wording.lang, names.len().saturating_sub(MOST_NAMED));
        let rest = (left > 0).then(|| lang.fill("sheet.and-more", &[("left", &left)]));
        names.iter().take(MOST_NAMED).cloned().chain(rest).collect::<Vec<_>>().join(lang.say("grading.and-also"))
    }

    fn classes_in_force(&self, line: &Line) -> Vec<String> {
        let in_force = self.assessment.patient.in_force.at(line.start.map(|start| start.moved_to(self.as_of.instant)));
        let classes = self.wording.rules.drugs.classes.iter().enumerate().filter(|(place, _)| in_force.has(*place));
        classes.map(|(_, class)| excerpt(class.label.get(self.wording.lang))).collect()
    }

    /// How far the line has got.
    fn progress(&self, line: &Line, columns: &[Column]) -> String {
        let (lang, cycle) = (self.wording.lang, columns.iter().rev().find_map(Column::last_cycle));
        let since = cycle.map(|cycle| cycle.start).or(line.start);
        let day = since.map_or(0, |since| (self.as_of.day - since.day()).get_days() + 1);
        let end = line.end.map(|end| end.day()).filter(|end| *end < self.as_of.day);
        let progress = match (cycle.map(|cycle| cycle.number), end) {
            (Some(number), Some(end)) => lang.fill("sheet.ended-on-in-cycle", &[("end", &end), ("number", &number)]),
            (None, Some(end)) => lang.fill("sheet.ended-on", &[("end", &end)]),
            (Some(number), None) => lang.fill("sheet.cycle-day", &[("number", &number), ("day", &day)]),
            (None, None) => format!("Day {day}"),
        };
        progress + if line.goes_by_calendar() { self.wording.by_calendar() } else { "" }
    }
}
