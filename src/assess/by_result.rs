//! Finds a resource's rows by its reference.

use std::cell::OnceCell;

use foldhash::HashMap;

use super::grading::Row;

/// It costs nothing until it is first asked.
pub struct RowsByResult<'s, 'a> {
    rows: &'s [Row<'a>],
    places: OnceCell<HashMap<String, Vec<usize>>>,
}

impl<'s, 'a> RowsByResult<'s, 'a> {
    pub fn new(rows: &'s [Row<'a>]) -> Self {
        Self { rows, places: OnceCell::new() }
    }

    pub fn of(&self, reference: &str) -> impl Iterator<Item = &'s Row<'a>> + Clone + use<'_, 's, 'a> {
        let places = self.places.get_or_init(|| {
            let mut places = HashMap::<_, Vec<_>>::default();
            for (place, row) in self.rows.iter().enumerate() {
                places.entry(row.evidence.reference()).or_default().push(place);
            }
            places
        });
        places.get(reference).into_iter().flatten().map(|place| &self.rows[*place])
    }
}
