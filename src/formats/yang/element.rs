//! A tree of XML elements, or of YANG data however it was written.

use std::fmt::Display;
use std::str::FromStr;

use crate::config::ConfigError;
use crate::plan::Place;

#[derive(Clone, Debug, Default)]
pub struct Element {
    /// Empty in a tree that has been conformed or built, where the schema has it.
    pub namespace: String,
    pub name: String,
    pub text: String,
    /// Each with its namespace and its name.
    pub attributes: Vec<[String; 3]>,
    pub children: Vec<Self>,
    pub place: Place,
}

/// What is wrong with some data, with NETCONF's tag for that.
#[derive(Clone, Debug)]
pub struct Problem {
    pub tag: &'static str,
    pub element: String,
    pub place: Place,
    pub message: String,
}

impl From<Problem> for ConfigError {
    fn from(problem: Problem) -> Self {
        problem.place.error(problem.message)
    }
}

impl Problem {
    pub fn new(tag: &'static str, message: impl Display) -> Self {
        Element::default().problem(tag, message)
    }
}

impl Element {
    pub fn new(name: &str, children: impl IntoIterator<Item = Self>) -> Self {
        Self { name: name.into(), children: children.into_iter().collect(), ..Self::default() }
    }

    pub fn leaf(name: &str, value: impl Display) -> Self {
        Self { name: name.into(), text: value.to_string(), ..Self::default() }
    }

    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.children.push(Self::leaf(name, value));
        self
    }

    pub fn with_some(self, name: &str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |this, value| this.with(name, value))
    }

    pub fn and(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub fn problem(&self, tag: &'static str, message: impl Display) -> Problem {
        Problem { tag, element: self.name.clone(), place: self.place.clone(), message: message.to_string() }
    }

    /// A problem with a value here. A list's entry is named with its key, which comes first.
    pub fn invalid(&self, message: impl Display) -> Problem {
        let key = self
            .children
            .first()
            .filter(|key| key.name.ends_with("-id") || ["index", "name"].contains(&key.name.as_str()));
        self.problem(
            "invalid-value",
            format!(
                "{}{}: {message}",
                self.name,
                key.map(|key| format!(" {}", key.text)).unwrap_or_default()
            ),
        )
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|attribute| attribute[1] == name).map(|attribute| attribute[2].as_str())
    }

    /// Every element at a path such as `bridges/bridge`.
    pub fn all(&self, path: &str) -> Vec<&Self> {
        path.split('/').fold(vec![self], |found, name| {
            found.into_iter().flat_map(|parent| &parent.children).filter(|child| child.name == name).collect()
        })
    }

    pub fn all_mut(&mut self, path: &str) -> Vec<&mut Self> {
        path.split('/').fold(vec![self], |found, name| {
            found
                .into_iter()
                .flat_map(|parent| &mut parent.children)
                .filter(|child| child.name == name)
                .collect()
        })
    }

    pub fn child(&self, path: &str) -> Option<&Self> {
        path.split('/').try_fold(self, |parent, name| parent.children.iter().find(|child| child.name == name))
    }

    /// The value of a leaf, whose type the schema has checked.
    pub fn get<T: FromStr>(&self, path: &str) -> Option<T> {
        self.child(path)?.text.parse().ok()
    }

    pub fn is(&self, path: &str, value: &str) -> bool {
        self.child(path).is_some_and(|leaf| leaf.text == value)
    }

    pub fn need<T: FromStr>(&self, path: &str) -> Result<T, Problem> {
        self.get(path).ok_or_else(|| Problem {
            tag: "missing-element",
            element: path.into(),
            ..self.invalid(format!("it needs {path}"))
        })
    }
}
