use crate::tables::limits::Excess;

/// Why a workbook is not read, and what to do about it.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("not a readable xlsx workbook: {0}")]
    Unreadable(#[from] calamine::XlsxError),
    /// No spreadsheet program writes such a file.
    #[error("not a readable xlsx workbook: {0}; export it again, or save it as CSV")]
    Odd(&'static str),
    #[error(transparent)]
    Excess(#[from] Excess),
    #[error(
        "it unpacks to over {most_mib} MiB, the limit for a workbook of its size; delete very long cells, split it, or save it as CSV"
    )]
    Unpacked { most_mib: u64 },
    #[error("it has more than {most} parts; copy the table to a new workbook, or save it as CSV")]
    Parts { most: usize },
    #[error("it has more than {most} sheets; split it")]
    Sheets { most: usize },
    #[error(
        "its shared strings, styles, names and merged ranges take over {most_mib} MiB; split it, or save it as CSV"
    )]
    Kept { most_mib: usize },
}
