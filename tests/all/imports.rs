//! Imports run one way: down the map in `docs/architecture.md`, and never in a circle between files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// A module's or an item's path, from the crate's root.
type Name = Vec<String>;

struct File {
    /// Without its comments and its tests.
    code: String,
    /// A `mod.rs`, which declares types that its children add to.
    is_parent: bool,
}

fn root() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
}

fn read_files(folder: &Path, parent: &[String], files: &mut BTreeMap<Name, File>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let module = [parent, &[stem.to_owned()]].concat();
        if stem == "tests" || (parent.is_empty() && ["lib", "main", "fuzz"].contains(&stem)) {
            continue;
        } else if path.is_dir() {
            read_files(&path, &module, files);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let (text, is_parent) = (fs::read_to_string(&path).unwrap(), stem == "mod");
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code = lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
            files.insert(if is_parent { parent.to_vec() } else { module }, File { code, is_parent });
        }
    }
}

/// The paths at the start of a text: `a::{b, c::d}` is `a::b` and `a::c::d`. Leaves the rest in `text`.
fn paths(text: &mut &str) -> Vec<Name> {
    if let Some(rest) = text.strip_prefix('{') {
        let mut all = Vec::new();
        *text = rest;
        loop {
            *text = text.trim_start();
            all.extend(paths(text));
            let (passed, rest) = text.split_at(text.find([',', '}']).unwrap() + 1);
            *text = rest;
            if passed.ends_with('}') {
                return all;
            }
        }
    }
    let (word, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    *text = rest.strip_prefix("::").unwrap_or(rest);
    let tails = if rest.starts_with("::") { paths(text) } else { vec![Vec::new()] };
    tails.into_iter().filter(|_| !word.is_empty()).map(|tail| [vec![word.to_owned()], tail].concat()).collect()
}

/// The module that defines what a path names, seen from `module` and through any `use` in a `mod.rs`.
fn definer(files: &BTreeMap<Name, File>, mut module: Name, path: &[String]) -> Name {
    for word in path {
        let child = [&module[..], std::slice::from_ref(word)].concat();
        match word.as_str() {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            _ if files.contains_key(&child) => module = child,
            _ => {
                let Some(parent) = files.get(&module).filter(|file| file.is_parent) else { break };
                let mut used = parent.code.split("use ").skip(1).flat_map(|mut rest| paths(&mut rest));
                let Some(path) = used.find(|path| path.len() > 1 && path.last() == Some(word)) else { break };
                return definer(files, module, &path);
            }
        }
    }
    module
}

/// What each module imports. Parents are left out unless they are asked for.
fn imports(with_parents: bool) -> BTreeMap<Name, BTreeSet<Name>> {
    let mut files = BTreeMap::new();
    read_files(&root().join("src"), &[], &mut files);
    let of_file = |module: &Name, code: &str| {
        let starts = code.match_indices("crate::").chain(code.match_indices("super::")).map(|(at, _)| at);
        let named = starts.filter(|at| !code[..*at].ends_with("::")).flat_map(|at| paths(&mut &code[at..]));
        named.map(|path| definer(&files, module.clone(), &path)).filter(|other| other != module).collect()
    };
    let wanted = files.iter().filter(|(_, file)| with_parents || !file.is_parent);
    wanted.map(|(module, file)| (module.clone(), of_file(module, &file.code))).collect()
}

#[test]
fn a_module_imports_only_from_those_below_it_on_the_map() {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let map = page.split("## ").find(|section| section.starts_with("The map")).unwrap();
    let rows: Vec<_> = map.lines().filter_map(|line| line.split('|').nth(1)).collect();
    let row = |name: &Name| {
        let top = format!("`{}`", name.first().map_or("lib", String::as_str));
        rows.iter().position(|row| row.contains(&top)).unwrap_or_else(|| panic!("{top} is not on the map"))
    };
    for (module, others) in imports(true) {
        let own = row(&module);
        for other in others.iter().filter(|other| other.first() != module.first()) {
            assert!(own < row(other), "{} imports {}, which is not below it", module.join("::"), other.join("::"));
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let imports = imports(false);
    for start in imports.keys() {
        let (mut trails, mut seen) = (vec![(start, start.join("::"))], BTreeSet::new());
        while let Some((module, trail)) = trails.pop() {
            for next in imports.get(module).into_iter().flatten().filter(|next| seen.insert(*next)) {
                let trail = format!("{trail} > {}", next.join("::"));
                assert!(next != start, "a circle of imports: {trail}");
                trails.push((next, trail));
            }
        }
    }
}
