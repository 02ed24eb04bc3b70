//! FHIR's XML as its JSON, with each resource on the line where it was. Nothing is fetched and no entity is expanded.

use indexmap::IndexMap;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use serde_json::Value;

use crate::text::excerpt;

const NAMESPACE: &str = "http://hl7.org/fhir";
const DEEPEST: usize = 100;
/// In bytes, since the whole document is held as a tree.
const LARGEST: usize = 256 << 20;
/// The elements that we read and that JSON has as lists, even of one.
#[rustfmt::skip]
const LISTS: [&str; 17] = [
    "answer", "appliesTo", "coding", "component", "condition", "contained", "entry", "event", "extension", "interpretation",
    "item", "link", "modifierExtension", "note", "profile", "progress", "referenceRange",
];

/// The booleans that we read whose names do not say so.
const BOOLEANS: [&str; 3] = ["active", "doNotPerform", "notGiven"];

/// What could be read, and the line and the cause of each part that could not.
#[derive(Default)]
pub struct Converted {
    pub json: String,
    pub faults: Vec<(usize, String)>,
}

#[derive(Default)]
struct Node {
    name: String,
    line: usize,
    value: Option<String>,
    children: Vec<Node>,
    is_broken: bool,
}

pub fn to_json(xml: &str) -> Converted {
    if xml.len() > LARGEST {
        let cause = format!("the XML is over {} MiB; split it, or use NDJSON", LARGEST >> 20);
        return Converted { json: String::new(), faults: vec![(1, cause)] };
    }
    let mut tree = Tree { open: Vec::new(), roots: Vec::new(), faults: Vec::new(), line: 1 };
    if let Err(cause) = tree.read(xml) {
        tree.faults.push((tree.line, format!("{cause}, so nothing from here on is read")));
        // A Bundle's finished entries stand. A part of a resource could mislead.
        tree.open.truncate(1);
        tree.roots.extend(tree.open.pop().filter(|root| root.name == "Bundle"));
    }
    let mut writer = Writer { json: String::new(), line: 1 };
    tree.roots.iter().for_each(|root| writer.resource(root));
    Converted { json: writer.json, faults: tree.faults }
}

struct Tree {
    open: Vec<Node>,
    roots: Vec<Node>,
    faults: Vec<(usize, String)>,
    line: usize,
}

impl Tree {
    fn read(&mut self, xml: &str) -> Result<(), String> {
        let (mut reader, mut counted) = (Reader::from_str(xml), 0);
        let invalid = |error: quick_xml::Error| format!("not valid XML: {}", excerpt(&error.to_string()));
        loop {
            let position = (reader.buffer_position() as usize).clamp(counted, xml.len());
            self.line += memchr::memchr_iter(b'\n', &xml.as_bytes()[counted..position]).count();
            counted = position;
            match reader.read_event().map_err(invalid)? {
                Event::DocType(_) => return Err("FHIR forbids a DOCTYPE, which could define entities".to_owned()),
                // The narrative is XHTML, and is not read.
                Event::Start(tag) if tag.local_name().as_ref() == "div" => {
                    reader.read_to_end(tag.name()).map_err(invalid)?;
                }
                Event::Start(tag) => self.start(&tag)?,
                Event::Empty(tag) => self.start(&tag).map(|()| self.end())?,
                Event::End(_) => self.end(),
                Event::Eof if self.open.is_empty() => return Ok(()),
                Event::Eof => return Err("the XML is cut short".to_owned()),
                _ => {}
            }
        }
    }

    fn start(&mut self, tag: &BytesStart) -> Result<(), String> {
        if self.open.len() >= DEEPEST {
            return Err(format!("elements are nested more than {DEEPEST} deep"));
        }
        let mut node = Node { name: tag.local_name().as_ref().to_owned(), line: self.line, ..Node::default() };
        let mut is_fhir = !self.open.is_empty();
        for attribute in tag.attributes() {
            let read = attribute.map_err(quick_xml::Error::from).and_then(|attribute| {
                Ok((attribute.key.into_inner(), attribute.normalized_value(XmlVersion::Implicit1_0)?.into_owned()))
            });
            match read {
                Ok(("value", value)) => node.value = Some(value),
                Ok(("url", url)) => {
                    node.children.push(Node { name: "url".to_owned(), value: Some(url), ..Node::default() })
                }
                Ok((key, value)) => is_fhir |= key.starts_with("xmlns") && value == NAMESPACE,
                Err(error) => {
                    self.spoil(format!("an attribute of `{}`: {}", excerpt(&node.name), excerpt(&error.to_string())));
                    break;
                }
            }
        }
        if !is_fhir {
            return Err(format!("`{}` is not in FHIR's namespace, {NAMESPACE}", excerpt(&node.name)));
        }
        self.open.push(node);
        Ok(())
    }

    /// Drops the Bundle's entry that is being read, or else the resource.
    fn spoil(&mut self, cause: String) {
        self.faults.push((self.line, cause));
        let depth = usize::from(self.open.first().is_some_and(|root| root.name == "Bundle"));
        self.open.get_mut(depth).into_iter().for_each(|node| node.is_broken = true);
    }

    fn end(&mut self) {
        let node = self.open.pop().filter(|node| !node.is_broken);
        self.open.last_mut().map_or(&mut self.roots, |parent| &mut parent.children).extend(node);
    }
}

fn is_resource(node: &Node) -> bool {
    node.name.starts_with(|first: char| first.is_ascii_uppercase())
}

struct Writer {
    json: String,
    line: usize,
}

impl Writer {
    fn text(&mut self, text: &str) {
        self.json.push_str(&Value::from(text).to_string());
    }

    fn resource(&mut self, resource: &Node) {
        self.json.extend(std::iter::repeat_n('\n', resource.line.saturating_sub(self.line)));
        self.line = self.line.max(resource.line);
        self.json.push_str("{\"resourceType\":");
        self.text(&resource.name);
        self.members(resource, ",");
    }

    /// Writes each after `separator` or a comma, and closes the object.
    fn members(&mut self, node: &Node, mut separator: &str) {
        let mut by_name = IndexMap::<&str, Vec<&Node>>::new();
        node.children.iter().for_each(|child| by_name.entry(&child.name).or_default().push(child));
        for (name, children) in by_name {
            let is_list = children.len() > 1 || LISTS.contains(&name) || (name == "identifier" && is_resource(node));
            // A primitive with no value, as one that was not asked for, has only an extension.
            let is_withheld =
                |child: &&Node| child.value.is_none() && child.children.iter().all(|part| part.name == "extension");
            let prefix = if !is_list && children.iter().all(is_withheld) { "_" } else { "" };
            self.json.push_str(std::mem::replace(&mut separator, ","));
            self.text(&format!("{prefix}{name}"));
            self.json.push_str(if is_list { ":[" } else { ":" });
            for (at, child) in children.into_iter().enumerate() {
                self.json.push_str(if at > 0 { "," } else { "" });
                self.element(child);
            }
            self.json.push_str(if is_list { "]" } else { "" });
        }
        self.json.push('}');
    }

    /// Numbers stay text, which the intake reads alike.
    fn element(&mut self, node: &Node) {
        match (node.value.as_deref(), &node.children[..]) {
            (Some(word @ ("true" | "false")), _)
                if node.name.ends_with("Boolean") || BOOLEANS.contains(&&*node.name) =>
            {
                self.json.push_str(word)
            }
            (Some("0"), _) if node.name == "valueInteger" => self.json.push('0'),
            (Some(value), _) => self.text(value),
            (None, [resource]) if is_resource(resource) => self.resource(resource),
            (None, _) => {
                self.json.push('{');
                self.members(node, "");
            }
        }
    }
}
