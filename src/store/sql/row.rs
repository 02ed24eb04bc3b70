//! What goes into a statement, and what comes out.

use std::borrow::Cow;

use super::{Error, Result};

pub enum Parameter<'q> {
    Number(i64),
    Text(Cow<'q, str>),
}

impl From<i64> for Parameter<'_> {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

impl From<String> for Parameter<'_> {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl<'q, T: AsRef<str> + ?Sized> From<&'q T> for Parameter<'q> {
    fn from(text: &'q T) -> Self {
        Self::Text(text.as_ref().into())
    }
}

/// The columns that have yet to be taken.
#[derive(Default)]
pub struct Row(std::vec::IntoIter<Parameter<'static>>);

impl Row {
    pub(super) fn new(columns: Vec<Parameter<'static>>) -> Self {
        Self(columns.into_iter())
    }

    /// The next column.
    pub fn take<T: FromRow>(&mut self) -> Result<T> {
        T::take_from(self)
    }
}

pub trait FromRow: Sized {
    fn take_from(row: &mut Row) -> Result<Self>;
}

impl FromRow for Row {
    fn take_from(row: &mut Row) -> Result<Self> {
        Ok(std::mem::take(row))
    }
}

impl FromRow for i64 {
    fn take_from(row: &mut Row) -> Result<Self> {
        if let Some(Parameter::Number(number)) = row.0.next() { Ok(number) } else { Err(Error::UnexpectedRow) }
    }
}

impl FromRow for String {
    fn take_from(row: &mut Row) -> Result<Self> {
        if let Some(Parameter::Text(text)) = row.0.next() { Ok(text.into_owned()) } else { Err(Error::UnexpectedRow) }
    }
}

macro_rules! tuples {
    ($(($($column:ident),+)),+) => {$(
        impl<$($column: FromRow),+> FromRow for ($($column,)+) {
            fn take_from(row: &mut Row) -> Result<Self> {
                Ok(($(row.take::<$column>()?,)+))
            }
        }
    )+};
}

tuples!((A, B), (A, B, C), (A, B, C, D), (A, B, C, D, E, F));
