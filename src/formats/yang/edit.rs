//! Changes one conformed tree by another, as NETCONF's edit-config does (RFC 6241, 7.2).

use std::collections::HashMap;

use super::element::{Element, Problem};
use super::schema::{ROOT, Schema};
use crate::config::ConfigError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Merge,
    Replace,
    Create,
    Delete,
    Remove,
    None,
}

impl Operation {
    pub fn named(name: &str) -> Option<Self> {
        let all = [
            ("merge", Self::Merge),
            ("replace", Self::Replace),
            ("create", Self::Create),
            ("delete", Self::Delete),
            ("remove", Self::Remove),
            ("none", Self::None),
        ];
        all.into_iter().find(|(known, _)| *known == name).map(|(_, operation)| operation)
    }
}

/// After an error, `tree` is partly changed.
pub fn edit(tree: &mut Element, changes: Element, usual: Operation) -> Result<(), Problem> {
    if usual == Operation::Replace {
        tree.children.clear();
    }
    apply(tree, changes, &ROOT, usual, &mut |_, _| {})
}

/// Merges, and warns of each value that changes.
pub fn overlay(tree: &mut Element, changes: Element, warnings: &mut Vec<ConfigError>) -> Result<(), Problem> {
    apply(tree, changes, &ROOT, Operation::Merge, &mut |old, new| {
        warnings.push(new.place.error(format!(
            "{} is {} here, which replaces the {} of {}",
            new.name, new.text, old.text, old.place.origin
        )));
    })
}

fn apply(
    parent: &mut Element,
    changes: Element,
    above: &Schema,
    usual: Operation,
    changed: &mut impl FnMut(&Element, &Element),
) -> Result<(), Problem> {
    let identify = |element: &Element| above.child(&element.name).map(|schema| schema.identify(element));
    let mut places: HashMap<_, _> =
        parent.children.iter().enumerate().map(|(index, child)| (identify(child), index)).collect();
    let mut children: Vec<_> = parent.children.drain(..).map(Some).collect();
    for mut change in changes.children {
        let Some(schema) = above.child(&change.name) else { continue };
        let stated = change.attribute("operation").map(|name| {
            Operation::named(name)
                .ok_or_else(|| change.problem("bad-attribute", format!("there is no operation {name:?}")))
        });
        let (operation, index) = (
            stated.transpose()?.unwrap_or(usual),
            *places.entry(identify(&change)).or_insert(children.len()),
        );
        children.resize(children.len().max(index + 1), None);
        let is_key = above.key == Some(schema.name);
        let existing = match (operation, children[index].take()) {
            (_, existing) if is_key => existing,
            (Operation::Create, Some(_)) => {
                return Err(Problem { tag: "data-exists", ..change.invalid("it exists already") });
            }
            // A plain container has no existence of its own.
            (Operation::None, None) if schema.kind.is_empty() && !schema.repeats => None,
            (Operation::Delete | Operation::None, None) => {
                return Err(Problem { tag: "data-missing", ..change.invalid("it does not exist") });
            }
            (Operation::Delete | Operation::Remove, _) => continue,
            (Operation::Replace, _) => None,
            (_, existing) => existing,
        };
        if schema.is_case {
            children.iter_mut().for_each(|other| {
                _ = other.take_if(|other| above.child(&other.name).is_some_and(|other| other.is_case))
            });
        }
        change.attributes.clear();
        children[index] = Some(match existing {
            Some(old)
                if !schema.kind.is_empty() && (operation == Operation::None || old.text == change.text) =>
            {
                old
            }
            old if !schema.kind.is_empty() => {
                old.iter().for_each(|old| changed(old, &change));
                change
            }
            old => {
                let mut element = old.unwrap_or_else(|| Element {
                    place: change.place.clone(),
                    ..Element::new(schema.name, [])
                });
                apply(
                    &mut element,
                    change,
                    schema,
                    if operation == Operation::None { operation } else { Operation::Merge },
                    changed,
                )?;
                element
            }
        });
    }
    parent.children = children.into_iter().flatten().collect();
    Ok(())
}
