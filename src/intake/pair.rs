//! Two measurements that are written as one value, as a blood pressure of `150/95` is.

use super::json::{Element, Ratio, loosely};
use super::statement::Statement;
use super::value::{Number, from_text, is_remark, result_in};
use super::{About, Intake, Item};
use crate::ctcae::{Analyte, Interval, Reason, Truth, Unit};
use crate::text::{excerpt, nfkc};

impl Element<'_> {
    /// The two numbers, and their unit if one is given.
    fn pair(&self) -> Option<([Interval; 2], Option<String>)> {
        let read = |[first, second]: [Number; 2]| {
            let of_quantity =
                self.value_quantity.as_ref().and_then(|quantity| quantity.units()).into_iter().flatten().flatten();
            let own = second.spellings().chain(first.spellings()).filter(|unit| !is_remark(unit)).map(str::to_owned);
            let unit = own.chain(of_quantity.map(String::from)).next();
            ([first.value, second.value], unit.filter(|unit| !unit.is_empty()))
        };
        if let Some(ratio) = loosely::<Ratio>(self.value_ratio) {
            return Some(read([ratio.numerator.number().ok()?, ratio.denominator.number().ok()?]));
        }
        let text = nfkc(&self.value_text()?).into_owned();
        let (first, second) = result_in(&text).split_once('/')?;
        Some(read([from_text(first).ok()?, from_text(second).ok()?]))
    }
}

impl<'r> Intake<'r> {
    /// The first of the two is the higher.
    pub(super) fn halves(
        &self,
        element: &Element,
        analytes: [&'r Analyte; 2],
        mut statement: Statement,
    ) -> Vec<Item<'r>> {
        let Some((values, unit)) = element.pair().filter(|([first, second], _)| second.is_below(first) == Truth::True)
        else {
            let found = excerpt(&element.value_text().unwrap_or_default());
            let detail = format!("`{found}` is not a higher and a lower value, such as 150/95");
            let item = Item::ungradable(Reason::UnreadableValue, About::Analyte(analytes[0]), detail);
            return vec![item.leaving(self.remains_of_measurement(element, &analytes[..1], statement.findings))];
        };
        let only_unit = || {
            let holds_both = |unit: &&Unit| {
                let second = analytes[1].unit(&unit.symbol).and_then(|unit| unit.possible(&values[1]));
                unit.possible(&values[0]).and(second).is_some()
            };
            let possible: Vec<_> = analytes[0].units().iter().filter(holds_both).collect();
            if let [only] = possible[..] { Some(only.symbol.clone()) } else { None }
        };
        statement.reasons.add_if(unit.is_none(), Reason::OnlyPossibleUnit);
        let unit = unit.or_else(only_unit).unwrap_or_default();
        let half = |(analyte, value): (&'r Analyte, Interval)| {
            let text = format!("{value} {unit}");
            let half = Element {
                value_string: Some(text.as_str().into()),
                interpretation: element.interpretation,
                ..Element::default()
            };
            self.measurement(&half, &[analyte], statement.clone())
        };
        analytes.into_iter().zip(values).map(half).collect()
    }
}
