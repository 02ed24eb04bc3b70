//! Results as a table: one a row, as in CDISC's LB too, or a column for each test.

mod columns;
mod draw;
mod head;
mod numbers;
mod observation;
mod wide;

use std::collections::BTreeMap;

use columns::{Columns, Field};
use head::Head;
use numbers::DecimalMark;
use serde_json::{Value, json};
use wide::{Known, TestColumn, test_columns};

use super::File;
use super::cell::{Cell, Line, is_failed_formula, is_rounded};
use super::date::{self, Order};
use super::grid::{self, Grid, Source};
use super::limits::RepeatedText;
use crate::intake::{Header, Intake, Origin, Record, Sex};
use crate::text::{Mistake, counted, excerpt, is_blank, nfkc};

/// Reads every table of results in a file, and returns what it has to say of them; none if it has no such table.
pub fn results<'r>(
    file: File,
    intake: Intake<'r>,
    sink: &mut dyn FnMut(Record<'r>),
) -> Result<Option<Vec<String>>, Mistake> {
    let is_header = |cells: &[Cell]| {
        let columns = Columns::of(cells);
        columns.has_patient_and_date()
            && (columns.has_test_and_value()
                || test_columns(cells, &columns, intake).iter().any(|test| test.known != Known::Not))
    };
    let grids = grid::grids(file, is_header)?;
    let unread = |sheet: &String| {
        format!("{}: the sheet `{}` has no table of results, and is not read", file.name, excerpt(sheet))
    };
    let mut notes: Vec<_> = grids.other_sheets.iter().map(unread).collect();
    let mut repeated = RepeatedText::default();
    for grid in &grids.found {
        let name = match &grid.source {
            Source::Sheet(sheet) if grids.found.len() > 1 => format!("{}[{}]", file.name, excerpt(sheet)),
            _ => file.name.to_owned(),
        };
        let table = Table::new(&name, grid, intake)?;
        table.count_repeated_text(&mut repeated).map_err(|excess| Mistake::new(&name, excess))?;
        notes.extend(table.read(sink)?);
    }
    Ok((!grids.found.is_empty()).then_some(notes))
}

enum Layout {
    ResultARow,
    TestAColumn(Vec<TestColumn>),
}

struct Table<'t, 'r> {
    name: &'t str,
    grid: &'t Grid,
    rows: &'t [Line],
    /// For each column, what says that it is not of blood.
    other_specimens: Vec<Option<&'t str>>,
    intake: Intake<'r>,
    columns: Columns,
    layout: Layout,
    mark: DecimalMark,
    dates: Order,
    birth_dates: Order,
    /// In a text, how many cells a row may have.
    width: Option<usize>,
}

/// What is wrong with some rows: for each kind, the first such row's place and detail, and how many there are.
#[derive(Default)]
struct Faults(BTreeMap<&'static str, (String, usize)>);

impl Faults {
    fn add(&mut self, consequence: &'static str, first: impl FnOnce() -> String) {
        self.0.entry(consequence).or_insert_with(|| (first(), 0)).1 += 1;
    }
}

impl<'t, 'r> Table<'t, 'r> {
    fn new(name: &'t str, grid: &'t Grid, intake: Intake<'r>) -> Result<Self, Mistake> {
        let columns = Columns::of(&grid.header.1);
        if let Some(heading) = &columns.twice {
            return Err(Mistake::new(
                format!("{name}:{}", grid.header.0),
                format!("two columns are headed `{heading}`"),
            ));
        }
        if let Some(line) = grid.unclosed_quote() {
            return Err(Mistake::new(format!("{name}:{line}"), "a quote is opened and not closed"));
        }
        let Head { header, legend, rows } = Head::of(grid, &columns);
        let column = |field| rows.iter().map(|(_, cells)| columns.get(field, cells)).collect::<Vec<_>>().into_iter();
        let (layout, mark) = if columns.has_test_and_value() {
            let numbers = [Field::Value, Field::StandardValue, Field::Low, Field::High, Field::Range]
                .into_iter()
                .flat_map(column);
            (Layout::ResultARow, DecimalMark::of(&grid.source, numbers))
        } else {
            let mut tests = test_columns(&header, &columns, intake);
            legend.into_iter().for_each(|(field, row)| wide::add_legend(&mut tests, field, row));
            let values = rows.iter().flat_map(|(_, cells)| wide::values(&tests, cells));
            let numbers = values.filter(|(test, _)| test.known != Known::Not).map(|(_, value)| value);
            let mark = DecimalMark::of(&grid.source, numbers);
            (Layout::TestAColumn(tests), mark)
        };
        // Some programs end each row with a separator, but not the header.
        let shortest = rows.iter().map(|(_, cells)| cells.len()).filter(|width| *width >= header.len()).min();
        let is_padded = rows.iter().all(|(_, cells)| cells.iter().skip(header.len()).all(Cell::is_empty));
        let width = shortest.filter(|_| is_padded).unwrap_or(header.len());
        Ok(Self {
            name,
            grid,
            rows,
            other_specimens: draw::other_specimens(grid, intake.rules),
            intake,
            layout,
            mark,
            dates: Order::of(column(if columns.has(Field::Date) { Field::Date } else { Field::Time })),
            birth_dates: Order::of(column(Field::BirthDate)),
            width: matches!(grid.source, Source::Text(_)).then_some(width),
            columns,
        })
    }

    fn read(&self, sink: &mut dyn FnMut(Record<'r>)) -> Result<Vec<String>, Mistake> {
        let (mut faults, mut is_dated, mut undated) = (Faults::default(), false, None);
        let mut last_patient = "";
        for (line, cells) in self.rows {
            let (place, get) = (format!("{}:{line}", self.name), |field| self.columns.get(field, cells));
            let patient = get(Field::Patient);
            if let Some(cause) = self.fault_of(cells) {
                sink(Record::malformed(place, &Header::default(), cause));
                continue;
            }
            if !self.has_a_result(cells) {
                faults.add("holds no result", || place);
                continue;
            }
            let time = match self.time(cells, self.dates) {
                Err(cause) if self.time(cells, Order::DayFirst).is_ok() => return Err(Mistake::new(place, cause)),
                Err(cause) => {
                    faults.add("has no readable date, so it raises no Flag and joins no episode", || {
                        format!("{place} ({cause})")
                    });
                    undated.get_or_insert(Mistake::new(&place, cause));
                    String::new()
                }
                Ok(time) => time,
            };
            is_dated |= !time.is_empty();
            if is_blank(patient) {
                faults.add("names no patient, so it raises no Flag and joins no episode", || place.clone());
            }
            let origin = Origin { name: self.name, line: *line as usize };
            let is_new = patient != std::mem::replace(&mut last_patient, patient);
            observation::reference(patient).filter(|_| is_new).map(Record::Tabled).into_iter().for_each(&mut *sink);
            let mut read = |resource: Value| self.intake.read(&resource.to_string(), origin, &mut *sink);
            if is_new {
                match self.patient(cells) {
                    Ok(resource) => resource.into_iter().for_each(&mut read),
                    Err(cause) => {
                        faults.add("has a sex or a birth date that is not used", || format!("{place} ({cause})"))
                    }
                }
            }
            self.observations(cells, &time, read);
        }
        match undated.filter(|_| !is_dated) {
            Some(mistake) => Err(mistake),
            None => Ok(self.notes(faults)),
        }
    }

    fn fault_of(&self, cells: &[Cell]) -> Option<&'static str> {
        if self.width.is_some_and(|width| cells.len() > width) {
            return Some("the row has more cells than the header; a comma in a number needs quotes");
        }
        match self.columns.get(Field::Patient, cells) {
            patient if is_rounded(patient) => {
                Some("the patient's number was rounded by Excel; format the column as text, and export it again")
            }
            patient if is_failed_formula(patient) => Some("the patient is a formula that failed"),
            _ => None,
        }
    }

    fn has_a_result(&self, cells: &[Cell]) -> bool {
        match &self.layout {
            Layout::ResultARow => [Field::Test, Field::Code, Field::ShortName, Field::Value]
                .iter()
                .any(|field| !self.columns.get(*field, cells).is_empty()),
            Layout::TestAColumn(tests) => wide::values(tests, cells).next().is_some(),
        }
    }

    /// As a FHIR dateTime.
    fn time(&self, cells: &[Cell], order: Order) -> Result<String, String> {
        let [date, time] = [Field::Date, Field::Time].map(|field| nfkc(self.columns.get(field, cells)));
        let read = |text: &str| date::moment(text, order, self.intake.zone);
        let moment = match (is_blank(&date), is_blank(&time)) {
            (true, true) => return Err("the date is empty".to_owned()),
            (true, false) => read(&time),
            (false, true) => read(&date),
            (false, false) => read(&date).map(|day| date::at_time_of_day(day, &time, self.intake.zone).unwrap_or(day)),
        };
        let shown = excerpt(if is_blank(&date) { &time } else { &date });
        moment.map(|moment| moment.to_string()).map_err(|cause| format!("the date `{shown}` {cause}"))
    }

    /// A Patient, where the table says more of one than the id.
    fn patient(&self, cells: &[Cell]) -> Result<Option<Value>, String> {
        let get = |field| Some(nfkc(self.columns.get(field, cells))).filter(|cell| !is_blank(cell));
        let born = get(Field::BirthDate).map(|cell| date::moment(&cell, self.birth_dates, self.intake.zone));
        let born =
            born.transpose().map_err(|cause| format!("the birth date {cause}"))?.map(|born| born.day().to_string());
        let sex = get(Field::Sex)
            .and_then(|cell| Sex::parse(&cell))
            .map(|sex| if sex == Sex::Female { "female" } else { "male" });
        if born.is_none() && sex.is_none() {
            return Ok(None);
        }
        let reference = observation::reference(self.columns.get(Field::Patient, cells));
        let reference = reference.ok_or("the patient is no id; give them in a roster")?;
        Ok(Some(
            json!({"resourceType": "Patient", "id": reference.strip_prefix("Patient/"), "gender": sex, "birthDate": born}),
        ))
    }

    fn notes(&self, faults: Faults) -> Vec<String> {
        let (line, header) = &self.grid.header;
        let tests = if let Layout::TestAColumn(tests) = &self.layout { &tests[..] } else { &[] };
        let known = tests.iter().filter(|test| test.known != Known::Not);
        let by_position: BTreeMap<_, _> = known.flat_map(|test| test.positions().map(move |at| (at, test))).collect();
        let test_at = |at: usize| by_position.get(&at).copied();
        let list = |what: &str, is_meant: &dyn Fn(usize) -> bool| {
            let headings = (0..header.len()).filter(|at| !header[*at].is_empty() && is_meant(*at));
            let headings: Vec<_> = headings.map(|at| format!("`{}`", excerpt(&header[at]))).collect();
            (!headings.is_empty()).then(|| format!("{}:{line}: {what}: {}", self.name, headings.join(", ")))
        };
        let ignored = list("columns that are ignored", &|at| !self.columns.is_used(at) && test_at(at).is_none());
        let as_blood = list("columns that are taken to be of blood", &|at| {
            test_at(at).is_some_and(|test| test.position == at && self.is_taken_for_blood(test))
        });
        let as_other = list("columns that the sheet's name or a heading over them says are not of blood", &|at| {
            let has_values = test_at(at).is_some() || self.columns.position(Field::Value) == Some(at);
            has_values && self.other_specimen_over(at).is_some()
        });
        let of_rows = faults.0.into_iter().map(|(consequence, (first, count))| match count - 1 {
            0 => format!("{first} {consequence}"),
            more => format!("{first} {consequence}; the same goes for {}", counted(more, "later row")),
        });
        ignored.into_iter().chain(as_blood).chain(as_other).chain(of_rows).collect()
    }
}
