//! YANG data in JSON (RFC 7951).

use serde_json::{Map, Value, json};

use super::element::{Element, Problem};
use super::schema::{ROOT, Schema, namespace};
use super::{MAX_ELEMENTS, too_many_nodes};
use crate::plan::Place;

pub fn from_json(text: &str, origin: &str) -> Result<Element, Problem> {
    let place = Place { origin: origin.into(), line: None };
    let refuse = |line, message: String| Problem {
        place: Place { line, ..place.clone() },
        ..Problem::new("malformed-message", message)
    };
    // Every value but the first comes after one of these, and counting them is far cheaper than parsing.
    if memchr::memchr3_iter(b',', b'{', b'[', text.as_bytes()).nth(MAX_ELEMENTS as usize).is_some() {
        return Err(refuse(None, too_many_nodes()));
    }
    match serde_json::from_str(text) {
        Ok(value @ Value::Object(_)) => Ok(convert("", "", value, &place)),
        Ok(_) => Err(refuse(None, "YANG data in JSON is an object".into())),
        Err(error) => Err(refuse(
            Some(error.line()),
            format!("is not JSON: {}", error.to_string().split(" at line ").next().unwrap_or_default()),
        )),
    }
}

fn convert(module: &str, name: &str, value: Value, place: &Place) -> Element {
    let mut element = Element {
        namespace: if module.is_empty() { String::new() } else { namespace(module) },
        place: place.clone(),
        ..Element::leaf(name, "")
    };
    match value {
        Value::Null => {}
        Value::String(text) => element.text = text.trim().into(),
        // Members that start with @ are annotations.
        Value::Object(members) => {
            for (key, value) in members.into_iter().filter(|(key, _)| !key.starts_with('@')) {
                let (module, name) =
                    key.split_once(':').unwrap_or((if name == "data" { "" } else { module }, &key));
                let entries = if let Value::Array(entries) = value { entries } else { vec![value] };
                element.children.extend(entries.into_iter().map(|entry| convert(module, name, entry, place)));
            }
        }
        other => element.text = other.to_string(),
    }
    element
}

pub fn to_json(tree: &Element) -> String {
    format!("{:#}\n", value(tree, &ROOT))
}

fn value(element: &Element, schema: &Schema) -> Value {
    match (schema.kind, schema.identities()) {
        ("", _) => {
            let mut members = Map::new();
            for (child, own) in
                element.children.iter().filter_map(|child| Some((child, schema.child(&child.name)?)))
            {
                let key = if own.module == schema.module {
                    own.name.into()
                } else {
                    format!("{}:{}", own.module, own.name)
                };
                match members.entry(key).or_insert(if own.repeats { json!([]) } else { Value::Null }) {
                    Value::Array(entries) if own.repeats => entries.push(value(child, own)),
                    only => *only = value(child, own),
                }
            }
            members.into()
        }
        (_, Some(module)) => format!("{module}:{}", element.text).into(),
        ("empty", _) => json!([null]),
        ("bool", _) => (element.text == "true").into(),
        // Numbers of 64 bits are strings.
        (kind, _) if kind != "u64" && schema.limit().is_some() => {
            element.text.parse::<u64>().unwrap_or_default().into()
        }
        _ => element.text.as_str().into(),
    }
}
