//! Instance data of the IEEE's YANG modules, in XML and JSON, to and from a configuration.

mod edit;
mod element;
mod export;
mod filter;
mod gates;
mod import;
mod json;
mod reconcile;
mod schema;
mod state;
mod xml;

pub use edit::{Operation, edit};
pub use element::{Element, Problem};
pub use export::{Names, export};
pub use filter::select;
pub use import::import;
pub use json::to_json;
pub use reconcile::reconcile;
pub use schema::{MODULES, conform, namespace};
pub use state::add_state;
pub use xml::{escape, from_xml, to_xml};

use super::Imported;
use crate::config::ConfigError;

/// The largest file or message.
pub const MAX_OCTETS: usize = 64 << 20;
const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: u32 = 4_000_000;

fn too_many_nodes() -> String {
    format!("it has more nodes than the limit, {MAX_ELEMENTS}")
}

/// Each file comes as its text and its name. Together they are one datastore, in which a later value wins.
pub fn import_files(files: &[(String, String)]) -> Result<Imported, ConfigError> {
    let (mut tree, mut warnings) = (Element::default(), Vec::new());
    for (text, origin) in files {
        let mut document = if text.trim_start().starts_with(['{', '[']) {
            json::from_json(text, origin)
        } else {
            from_xml(text, origin)
        }?;
        // A file may be a whole message, or the datastore in one.
        while let Some(inner) = document.children.iter().position(|child| {
            ["rpc", "rpc-reply", "edit-config", "config", "data"].contains(&child.name.as_str())
        }) {
            document = document.children.swap_remove(inner);
        }
        let mut strangers = Vec::new();
        let document = conform(document, &mut strangers)?;
        for stranger in strangers {
            warnings.push(import::pass_over(&stranger)?);
        }
        edit::overlay(&mut tree, document, &mut warnings)?;
    }
    tree.place.origin = files[0].1.as_str().into();
    let model = import(&tree, true)?;
    warnings.extend(model.warnings.iter().cloned());
    Ok(Imported { config: model.into_config(), warnings })
}
