//! What a table may expand to in memory. `docs/files.md` states each limit.

/// In bytes. It is many times NCI's workbook, and about a million results as CSV.
pub const LARGEST_FILE: u64 = 64 << 20;
/// In bytes. Excel's own limit is 32,767 characters, which may take several bytes each.
pub const LONGEST_CELL: usize = 1 << 20;
/// As in Excel.
pub const MOST_COLUMNS: usize = 16_384;
/// Nearly four full sheets, and more results than the largest CSV has room for.
const MOST_ROWS: usize = 4_000_000;
/// A full sheet of nine columns.
const MOST_CELLS_OF_A_WORKBOOK: usize = 10_000_000;
/// More than a workbook's, since a text spells out the empty cells at the end of each row.
const MOST_CELLS_OF_A_TEXT: usize = 30_000_000;
/// In bytes.
const MOST_TEXT: usize = 256 << 20;
/// In bytes. A cell up to this adds little to the cost of a result, however many results it holds for.
const SHORT_CELL: usize = 1000;

/// A limit that a file is past, and what to do about it.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Excess {
    #[error("a cell is over {} MiB; shorten it, or delete its column", LONGEST_CELL >> 20)]
    Cell,
    #[error("a cell is over {} MiB, or a quote is opened and not closed; shorten the cell, or close the quote", LONGEST_CELL >> 20)]
    CellOrOpenQuote,
    #[error("a row has more than {} cells; delete the columns that are not needed", MOST_COLUMNS)]
    Columns,
    #[error("it has more than {} million rows; split it", MOST_ROWS / 1_000_000)]
    Rows,
    #[error(
        "it has more than {millions} million cells, with the empty ones; split it, or delete the columns that are not needed"
    )]
    Cells { millions: usize },
    #[error("its cells hold more than {} MiB of text; split it, or delete the columns of long text", MOST_TEXT >> 20)]
    Text,
    #[error(
        "its long cells come to more than {} MiB, counted once for each result that they hold for; shorten those over {} bytes",
        MOST_TEXT >> 20,
        SHORT_CELL
    )]
    RepeatedText,
}

/// What a file has expanded to so far.
pub struct Size {
    rows: usize,
    cells: usize,
    most_cells: usize,
    text: usize,
}

impl Size {
    pub fn of_a_workbook() -> Self {
        Self { rows: 0, cells: 0, most_cells: MOST_CELLS_OF_A_WORKBOOK, text: 0 }
    }

    pub fn of_a_text() -> Self {
        Self { most_cells: MOST_CELLS_OF_A_TEXT, ..Self::of_a_workbook() }
    }

    pub fn add_row(&mut self) -> Result<(), Excess> {
        self.rows += 1;
        if self.rows > MOST_ROWS { Err(Excess::Rows) } else { Ok(()) }
    }

    pub fn add_cells(&mut self, count: usize) -> Result<(), Excess> {
        self.cells += count;
        if self.cells > self.most_cells { Err(Excess::Cells { millions: self.most_cells / 1_000_000 }) } else { Ok(()) }
    }

    pub fn add_text(&mut self, text: &str) -> Result<(), Excess> {
        self.text += text.len();
        if self.text > MOST_TEXT { Err(Excess::Text) } else { Ok(()) }
    }
}

/// The bytes of long cells that go into results, where one cell may go into many.
#[derive(Default)]
pub struct RepeatedText(usize);

impl RepeatedText {
    /// Those of one result.
    pub fn add<'a>(&mut self, cells: impl IntoIterator<Item = &'a str>) -> Result<(), Excess> {
        self.0 += cells.into_iter().map(str::len).filter(|length| *length > SHORT_CELL).sum::<usize>();
        if self.0 > MOST_TEXT { Err(Excess::RepeatedText) } else { Ok(()) }
    }
}
