//! Which medicines are anticancer drugs, and the classes on which thresholds and watches can depend.

use jiff::SignedDuration;

use crate::text::{Label, nfkc};

#[derive(Debug)]
pub struct DrugClass {
    pub key: String,
    pub label: Label,
    /// How long it stays in force after a dose.
    pub lasts: SignedDuration,
    pub(super) codes: Vec<String>,
}

/// A set of classes, by their place among the rules'.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Classes(u16);

impl Classes {
    pub const NONE: Self = Self(0);
    pub(super) const MOST: usize = u16::BITS as usize;

    pub fn has(self, place: usize) -> bool {
        self.0 >> place & 1 == 1
    }

    pub fn shares_one_with(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl FromIterator<usize> for Classes {
    fn from_iter<I: IntoIterator<Item = usize>>(places: I) -> Self {
        Self(places.into_iter().fold(0, |bits, place| bits | 1 << place))
    }
}

#[derive(Clone, Debug)]
pub struct Drug {
    /// The same whichever code named it. For one that the mappings do not list, that code.
    pub key: String,
    pub label: Label,
    pub classes: Classes,
    pub is_oral: bool,
    /// Its products are not alike, or it is not listed, so a dose goes by its product's name.
    pub goes_by_product: bool,
}

impl Drug {
    /// An anticancer drug of which nothing more is known.
    pub fn unlisted(name: &str) -> Self {
        let label = Label { name: name.to_owned(), ja: None };
        Self { key: name.to_owned(), label, classes: Classes::NONE, is_oral: false, goes_by_product: true }
    }
}

#[derive(Clone, Debug)]
pub enum Medicine {
    Anticancer(Drug),
    Supportive,
}

/// A drug of the mappings, with the codes and the lower-case names that it goes by.
#[derive(Debug)]
pub(super) struct ListedDrug {
    pub drug: Drug,
    pub codes: Vec<String>,
    pub names: Vec<String>,
}

/// Each code is `system|code`, as `drug_code` gives it. In a list of them a final `*` stands for any ending.
#[derive(Debug, Default)]
pub struct Drugs {
    pub classes: Vec<DrugClass>,
    pub(super) listed: Vec<ListedDrug>,
    pub(super) profiles: Vec<String>,
    pub(super) anticancer: Vec<String>,
    pub(super) excepted: Vec<String>,
    pub(super) oral: Vec<String>,
    pub(super) supportive_names: Vec<String>,
    pub(super) other_uses: Vec<String>,
}

/// With one name for each of the systems of drugs, and a YJ code cut to the seven digits of its ingredient and route.
pub fn drug_code(system: &str, code: &str) -> String {
    let code = code.trim();
    match system.trim_start_matches("https://").trim_start_matches("http://").trim_end_matches('/') {
        "atc" | "www.whocc.no/atc" | "urn:oid:2.16.840.1.113883.6.73" | "fhir.de/CodeSystem/bfarm/atc" => {
            format!("atc|{}", code.to_uppercase())
        }
        "rxnorm" | "www.nlm.nih.gov/research/umls/rxnorm" | "urn:oid:2.16.840.1.113883.6.88" => {
            format!("rxnorm|{code}")
        }
        // Japan's codes for generic names begin as YJ codes do.
        "yj"
        | "capstandard.jp/iyaku.info/CodeSystem/YJ-code"
        | "urn:oid:1.2.392.100495.20.1.73"
        | "jpfhir.jp/fhir/core/mhlw/CodeSystem/MedicationGeneralOrderCode"
        | "urn:oid:1.2.392.100495.20.1.81" => format!("yj|{}", code.get(..7).unwrap_or(code)),
        system => format!("{system}|{code}"),
    }
}

pub(super) fn is_among(code: &str, list: &[String]) -> bool {
    list.iter().any(|known| known.strip_suffix('*').map_or(known == code, |start| code.starts_with(start)))
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A product's text from its first word that could be a name.
fn without_lead(text: &str) -> &str {
    const LONGEST_MARK: usize = 5;
    let mark = text.char_indices().take(LONGEST_MARK).find(|(_, letter)| ")]】".contains(*letter));
    let text = mark.map_or(text, |(at, bracket)| &text[at + bracket.len_utf8()..]);
    let mut rest = text.trim_start_matches(|letter: char| !letter.is_alphanumeric()).trim_start_matches("注射用");
    while let Some((word, after)) = rest.split_once(' ')
        && (is_digits(&word.replace('.', "")) || ["ml", "inj.", "tab."].contains(&word))
    {
        rest = after;
    }
    rest
}

impl Drugs {
    /// Whether a resource's profile says that it is of cancer treatment.
    pub fn is_profile(&self, url: &str) -> bool {
        self.profiles.iter().any(|known| Some(known.as_str()) == url.split('|').next())
    }

    /// Of a drug or a procedure.
    pub fn is_anticancer(&self, code: &str) -> bool {
        is_among(code, &self.anticancer) && !is_among(code, &self.excepted)
    }

    pub(super) fn classes_of(&self, codes: &[String]) -> Classes {
        let is_in = |class: &DrugClass| codes.iter().any(|code| is_among(code, &class.codes));
        self.classes.iter().enumerate().filter(|(_, class)| is_in(class)).map(|(place, _)| place).collect()
    }

    /// None where the code does not tell. ATC and YJ always do.
    pub fn by_code(&self, code: &str) -> Option<Medicine> {
        let (system, bare) = code.split_once('|')?;
        let (classes, is_oral) = (self.classes_of(&[code.to_owned()]), is_among(code, &self.oral));
        let drug = match self.listed.iter().find(|listed| listed.codes.iter().any(|own| own == code)) {
            Some(listed) => listed.drug.clone(),
            None if self.is_anticancer(code) || classes != Classes::NONE => Drug { classes, ..Drug::unlisted(bare) },
            None => return matches!(system, "atc" | "yj").then_some(Medicine::Supportive),
        };
        // A YJ code says the route.
        Some(Medicine::Anticancer(Drug { is_oral: is_oral || (drug.is_oral && system != "yj"), ..drug }))
    }

    pub fn is_listed(&self, drug: &Drug) -> bool {
        self.listed.iter().any(|listed| listed.drug.key == drug.key)
    }

    /// By the name with which a product's text begins, after any strength or mark, as in `4 ML pembrolizumab` or
    /// `(劇)オプジーボ`. A drug that has a class is known anywhere in the text, since to miss it would hide an alert.
    pub fn by_product(&self, text: &str) -> Option<Medicine> {
        let text = nfkc(text).to_lowercase();
        let names = self.listed.iter().flat_map(|listed| listed.names.iter().map(move |name| (name, listed)));
        if let Some((_, listed)) =
            names.clone().find(|(name, listed)| listed.drug.classes != Classes::NONE && text.contains(*name))
        {
            return Some(Medicine::Anticancer(listed.drug.clone()));
        }
        let start = without_lead(&text);
        let begins_with = |name: &&String| {
            start
                .strip_prefix(name.as_str())
                .is_some_and(|after| !after.starts_with(|next: char| next.is_ascii_alphabetic()))
        };
        if self.supportive_names.iter().any(|name| begins_with(&name)) {
            return Some(Medicine::Supportive);
        }
        let (_, listed) = names.filter(|(name, _)| begins_with(name)).max_by_key(|(name, _)| name.len())?;
        let has_other_use = self.other_uses.iter().any(|word| start.contains(word));
        Some(if has_other_use { Medicine::Supportive } else { Medicine::Anticancer(listed.drug.clone()) })
    }

    /// What a site's table means by a drug's name or code, by a class, or by `anticancer` or `supportive`.
    pub fn named(&self, text: &str) -> Option<Medicine> {
        let (text, lower) = (nfkc(text.trim()), nfkc(text.trim()).to_lowercase());
        let is_named = |listed: &&ListedDrug| listed.drug.key == lower || listed.names.contains(&lower);
        if let Some(listed) = self.listed.iter().find(is_named) {
            return Some(Medicine::Anticancer(listed.drug.clone()));
        }
        let is_class =
            |class: &DrugClass| class.key == crate::text::slug(&lower) || class.label.ja.as_deref() == Some(&text);
        if let Some(place) = self.classes.iter().position(is_class) {
            let DrugClass { key, label, .. } = &self.classes[place];
            let drug = Drug { label: label.clone(), classes: Classes::from_iter([place]), ..Drug::unlisted(key) };
            return Some(Medicine::Anticancer(drug));
        }
        let is_atc = text.len() == 7
            && text.is_ascii()
            && !is_digits(&text[..1])
            && is_digits(&text[1..3])
            && is_digits(&text[5..]);
        let is_yj = matches!(text.len(), 7 | 12) && text.get(..7).is_some_and(is_digits);
        let as_code = |system| self.by_code(&drug_code(system, &text));
        match (&*lower, text.split_once('|')) {
            ("anticancer" | "抗がん剤" | "抗がん薬", _) => Some(Medicine::Anticancer(Drug::unlisted(&text))),
            ("supportive" | "支持療法", _) => Some(Medicine::Supportive),
            _ if self.supportive_names.contains(&lower) => Some(Medicine::Supportive),
            (_, Some((system, code))) => self.by_code(&drug_code(system, code)),
            _ if is_atc => as_code("atc"),
            _ => as_code("rxnorm").or_else(|| as_code("yj").filter(|_| is_yj)),
        }
    }
}
