//! The one catalogue of messages, in `messages.toml`. A message's key is its table and its name: `report.search`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::LazyLock;

use minijinja::Environment;
use minijinja::value::Kwargs;

use crate::text::Lang;

/// In place of a message that the catalogue lacks, which a test rules out.
const MISSING: &str = "???";

/// By key: the English, and the Japanese.
static CATALOGUE: LazyLock<BTreeMap<String, [String; 2]>> = LazyLock::new(|| {
    let tables: BTreeMap<String, BTreeMap<String, [String; 2]>> =
        toml::from_str(include_str!("messages.toml")).unwrap_or_default();
    let mut catalogue = BTreeMap::new();
    for (table, messages) in tables {
        catalogue.extend(messages.into_iter().map(|(name, texts)| (format!("{table}.{name}"), texts)));
    }
    catalogue
});

impl Lang {
    pub(crate) fn say(self, key: &str) -> &'static str {
        CATALOGUE.get(key).map_or(MISSING, |[en, ja]| self.pick(en, ja))
    }

    pub(crate) fn has_message(key: &str) -> bool {
        CATALOGUE.contains_key(key)
    }

    /// A message with a value in place of each `{name}`. Braces within a value stay as they are.
    pub(crate) fn fill(self, key: &str, values: &[(&str, &dyn Display)]) -> String {
        self.fill_with(key, |name| values.iter().find(|(own, _)| *own == name).map(|(_, value)| value.to_string()))
    }

    fn fill_with(self, key: &str, value_of: impl Fn(&str) -> Option<String>) -> String {
        let mut parts = self.say(key).split('{');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for (name, rest) in parts.filter_map(|part| part.split_once('}')) {
            text += value_of(name).as_deref().unwrap_or(MISSING);
            text += rest;
        }
        text
    }

    /// For templates that say `t("key")` or `t("key", name=value)`.
    pub(crate) fn templates(self) -> Environment<'static> {
        let mut environment = Environment::new();
        environment.add_function("t", move |key: String, values: Kwargs| {
            self.fill_with(&key, |name| values.peek::<minijinja::Value>(name).ok().map(|value| value.to_string()))
        });
        environment
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::Path;

    use strum::IntoEnumIterator;

    use super::*;
    use crate::ctcae::Reason;

    fn sources(folder: &Path) -> String {
        let text_of = |path: std::path::PathBuf| match path.extension().and_then(|end| end.to_str()) {
            _ if path.ends_with("tests") || path.ends_with("messages") => String::new(),
            Some("rs" | "html") => std::fs::read_to_string(path).unwrap(),
            Some(_) => String::new(),
            None => sources(&path),
        };
        folder.read_dir().unwrap().map(|entry| text_of(entry.unwrap().path())).collect()
    }

    #[test]
    fn the_code_uses_every_message_and_no_other() {
        let code = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
        let tables: BTreeSet<_> = CATALOGUE.keys().map(|key| key.split_once('.').unwrap().0).collect();
        assert!(tables.contains("report"), "the catalogue cannot be read");
        let is_key = |text: &&str| {
            let Some((table, name)) = text.split_once('.') else { return false };
            tables.contains(table) && crate::text::is_key(name) && !["html", "css", "js", "csv"].contains(&name)
        };
        let named: BTreeSet<_> = code.split(['"', '\'']).filter(is_key).collect();
        let missing: Vec<_> = named.iter().filter(|key| !CATALOGUE.contains_key(**key)).collect();
        assert_eq!(missing, [&""; 0]);
        // The keys of some tables are put together from a value's name.
        let is_built = |table: &str| [".{", ".\" ~", ".' ~"].iter().any(|end| code.contains(&format!("{table}{end}")));
        let is_used = |key: &&String| named.contains(key.as_str()) || is_built(key.split_once('.').unwrap().0);
        assert_eq!(CATALOGUE.keys().filter(|key| !is_used(key)).collect::<Vec<_>>(), [""; 0]);
        assert!(Reason::iter().all(|reason| reason.meaning(Lang::Ja) != MISSING));
    }

    #[test]
    fn both_languages_take_the_same_values() {
        let names = |text: &str| -> BTreeSet<String> {
            text.split('{').skip(1).map(|part| part.split_once('}').unwrap().0.to_owned()).collect()
        };
        CATALOGUE.iter().for_each(|(key, [en, ja])| assert_eq!(names(en), names(ja), "{key}"));
    }

    #[test]
    fn a_value_is_never_read_as_a_message() {
        assert_eq!(Lang::En.fill("treatment.line", &[("number", &"{number}")]), "line {number}");
    }
}
