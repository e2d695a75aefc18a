//! Subtree filtering (RFC 6241, 6).

use super::element::Element;
use super::schema::{ROOT, Schema, namespace};

/// The part of `tree` that the children of `filter` select.
pub fn select(tree: &Element, filter: &Element) -> Element {
    within(tree, &[filter], &ROOT).filter(|_| !filter.children.is_empty()).unwrap_or_default()
}

fn names(filter: &Element, schema: &Schema) -> bool {
    // A filter in no namespace, or in NETCONF's own by default, stands for every one.
    filter.name == schema.name
        && (filter.namespace.is_empty()
            || filter.namespace.contains(":netconf:base:")
            || filter.namespace == namespace(schema.module))
}

/// What any of `filters`, which name `element`, select of it.
fn within(element: &Element, filters: &[&Element], schema: &Schema) -> Option<Element> {
    let children = || element.children.iter().filter_map(|child| Some((child, schema.child(&child.name)?)));
    let is_content = |filter: &Element| filter.children.is_empty() && !filter.text.is_empty();
    let holds = |wanted: &Element, (child, own): (&Element, &Schema)| {
        names(wanted, own)
            && child.text
                == if own.identities().is_some() {
                    wanted.text.rsplit(':').next().unwrap_or_default()
                } else {
                    &wanted.text
                }
    };
    let matching = filters.iter().filter(|filter| {
        filter
            .children
            .iter()
            .filter(|wanted| is_content(wanted))
            .all(|wanted| children().any(|child| holds(wanted, child)))
    });
    let matching: Vec<_> = matching.collect();
    if matching.iter().any(|filter| filter.children.iter().all(is_content)) {
        return Some(element.clone());
    }
    let pick = |(child, own): (&Element, &Schema)| {
        let wanted = matching
            .iter()
            .flat_map(|filter| &filter.children)
            .filter(|wanted| names(wanted, own) && (!is_content(wanted) || holds(wanted, (child, own))));
        Some(wanted.collect::<Vec<_>>())
            .filter(|wanted| !wanted.is_empty())
            .and_then(|wanted| within(child, &wanted, own))
    };
    let mut selected = Element::new(&element.name, children().filter_map(pick));
    // An entry of a list is no use without its key.
    let key = schema.key.filter(|&key| !selected.children.is_empty() && selected.child(key).is_none());
    selected.children.splice(..0, key.and_then(|key| element.child(key).cloned()));
    (!selected.children.is_empty()).then_some(selected)
}
