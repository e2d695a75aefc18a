//! Finds lists that are too long before the TOML parser has spent its time and memory on them.

use std::collections::HashMap;

use toml_parser::lexer::TokenKind;

/// The TOML parser refuses deeper nesting itself, but only after it has read every token.
const MAX_DEPTH: usize = 64;

/// The offset in `text` at which a list gets more than `limit` items or is nested too deeply, and which of the two.
pub(super) fn find_excess(text: &str, limit: usize) -> Option<(usize, String)> {
    // Where each open bracket is, and the commas so far within it.
    let mut open = Vec::<(usize, usize)>::new();
    let mut tables = HashMap::<&str, usize>::new();
    let (mut previous_table, mut is_value, mut dots) = ("", false, 0);
    for token in toml_parser::Source::new(text).lex() {
        let at = token.span().start();
        dots = match token.kind() {
            TokenKind::Dot => dots + 1,
            TokenKind::Equals | TokenKind::Comma | TokenKind::Newline => 0,
            _ => dots,
        };
        if open.len() + dots > MAX_DEPTH {
            return Some((at, format!("is nested deeper than the limit, {MAX_DEPTH} levels")));
        }
        match token.kind() {
            TokenKind::Equals => is_value = true,
            TokenKind::Newline if open.is_empty() => is_value = false,
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => open.push((at, 0)),
            TokenKind::RightSquareBracket if !is_value && open.len() == 2 => {
                let name = text[open.pop()?.0 + 1..at].trim();
                let count = tables.entry(name).or_default();
                // The lists within other tables start again in each of those.
                let is_fresh = std::mem::replace(&mut previous_table, name) != name && name.contains('.');
                *count = if is_fresh { 1 } else { *count + 1 };
                if *count > limit {
                    return Some((
                        at,
                        format!("there are more [[{name:.40}]] tables than the limit, {limit}"),
                    ));
                }
            }
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => _ = open.pop(),
            TokenKind::Comma => {
                let Some((start, commas)) = open.last_mut() else { continue };
                *commas += 1;
                if *commas > limit {
                    return Some((*start, format!("this list has more items than the limit, {limit}")));
                }
            }
            _ => {}
        }
    }
    None
}
