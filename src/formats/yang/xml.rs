//! XML, with any number of root elements.

use std::fmt::Write;
use std::sync::Arc;

use super::element::{Element, Problem};
use super::schema::{ROOT, Schema, namespace};
use super::{MAX_DEPTH, MAX_ELEMENTS, too_many_nodes};
use crate::plan::Place;

/// Characters that XML cannot hold become U+FFFD.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}' => {
                escaped.push('\u{fffd}')
            }
            _ => escaped.push(character),
        }
    }
    escaped
}

/// Finds nesting that is too deep, and too many attributes or elements, which the parser would spend
/// its stack or its time on. Returns where, and what.
fn find_excess(text: &str) -> Option<(usize, String)> {
    let (mut depth, mut at, mut nodes) = (0usize, 0, 0);
    loop {
        let gap = text[at..].find('<')?;
        at += gap;
        let rest = &text[at..];
        // Text runs on through CDATA, so this can fall short of the parser's own count, and never passes it.
        if !rest.starts_with("<![") {
            nodes += u32::from(gap > 0) + u32::from(!rest.starts_with("</"));
        }
        if nodes > MAX_ELEMENTS {
            return Some((at, too_many_nodes()));
        }
        if let Some((_, end)) = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")]
            .into_iter()
            .find(|(start, _)| rest.starts_with(start))
        {
            at += 2 + rest[2..].find(end)? + end.len();
            continue;
        } else if rest.starts_with("<!") {
            return Some((at, "document type declarations are not read".into()));
        }
        let (mut quote, mut attributes) = (None, 0);
        let length = rest.bytes().position(|octet| {
            match quote {
                None if octet == b'"' || octet == b'\'' => {
                    (quote, attributes) = (Some(octet), attributes + 1)
                }
                Some(open) if open == octet => quote = None,
                _ => {}
            }
            quote.is_none() && octet == b'>'
        })?;
        depth = if rest.starts_with("</") {
            depth.saturating_sub(1)
        } else {
            depth + usize::from(!rest[..length].ends_with('/'))
        };
        if depth > MAX_DEPTH || attributes > MAX_DEPTH {
            return Some((
                at,
                format!("the limits are {MAX_DEPTH} levels of elements, and as many attributes on one"),
            ));
        }
        at += length + 1;
    }
}

/// The root elements are the children of the result.
pub fn from_xml(text: &str, origin: &str) -> Result<Element, Problem> {
    // A wrapper takes the declaration's place, so that lines keep their numbers.
    let declared =
        text.trim_start().starts_with("<?xml").then(|| text.find("?>")).flatten().map_or(0, |end| end + 2);
    let (blank, body) =
        (text[..declared].replace(|c| c != '\n', ""), text[declared..].trim_end().trim_end_matches("]]>]]>"));
    let wrapped = format!("<file>{blank}{body}</file>");
    let (origin, line_ends): (Arc<str>, Vec<_>) =
        (origin.into(), memchr::memchr_iter(b'\n', wrapped.as_bytes()).collect());
    let place = |at: usize| Place {
        origin: origin.clone(),
        line: Some(line_ends.partition_point(|&end| end < at) + 1),
    };
    if let Some((at, excess)) = find_excess(&wrapped) {
        return Err(Problem { place: place(at), ..Problem::new("too-big", excess) });
    }
    let options = roxmltree::ParsingOptions { nodes_limit: MAX_ELEMENTS, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(&wrapped, options).map_err(|error| {
        let cause = match &error {
            roxmltree::Error::NodesLimitReached => too_many_nodes(),
            roxmltree::Error::UnexpectedCloseTag(open, close, _) if close == "file" => {
                format!("<{open}> is never closed")
            }
            _ => error.to_string().replace(&format!(" at {}", error.pos()), ""),
        };
        Problem {
            place: Place { line: Some(error.pos().row as usize), ..place(0) },
            ..Problem::new("malformed-message", format!("is not XML: {cause}"))
        }
    })?;
    let root = convert(document.root_element(), &place);
    if !root.text.is_empty() || root.children.is_empty() {
        return Err(
            root.problem("malformed-message", "is neither XML nor JSON, or has text outside its elements")
        );
    }
    Ok(root)
}

fn convert(node: roxmltree::Node, place: &impl Fn(usize) -> Place) -> Element {
    Element {
        namespace: node.tag_name().namespace().unwrap_or_default().into(),
        name: node.tag_name().name().into(),
        text: node
            .children()
            .filter(roxmltree::Node::is_text)
            .filter_map(|text| text.text())
            .collect::<String>()
            .trim()
            .into(),
        attributes: node
            .attributes()
            .map(|attribute| {
                [attribute.namespace().unwrap_or_default(), attribute.name(), attribute.value()]
                    .map(String::from)
            })
            .collect(),
        children: node
            .children()
            .filter(roxmltree::Node::is_element)
            .map(|child| convert(child, place))
            .collect(),
        place: place(node.range().start),
    }
}

/// The children of `tree`, which the schema must know.
pub fn to_xml(tree: &Element) -> String {
    let mut text = String::new();
    write(&mut text, tree, &ROOT, 0);
    text
}

fn write(out: &mut String, parent: &Element, above: &Schema, depth: usize) {
    for (element, schema) in
        parent.children.iter().filter_map(|child| Some((child, above.child(&child.name)?)))
    {
        let (name, indent, text) = (schema.name, "  ".repeat(depth), escape(&element.text));
        let own = if schema.module == above.module {
            String::new()
        } else {
            format!(" xmlns=\"{}\"", namespace(schema.module))
        };
        let _ = match schema.identities() {
            Some(module) => {
                writeln!(out, "{indent}<{name}{own} xmlns:id=\"{}\">id:{text}</{name}>", namespace(module))
            }
            None if element.children.is_empty() => writeln!(out, "{indent}<{name}{own}>{text}</{name}>"),
            None => {
                let _ = writeln!(out, "{indent}<{name}{own}>");
                write(out, element, schema, depth + 1);
                writeln!(out, "{indent}</{name}>")
            }
        };
    }
}
