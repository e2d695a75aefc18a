//! One NETCONF session.

use std::fs::File;
use std::io::{BufRead, Write};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::framing::Framing;
use super::store::{Staged, Store};
use super::{BASE, BASE_1_0, BASE_1_1, DEPLOY, hello, offers, parse};
use crate::control::When;
use crate::error::{Context, Error, Result};
use crate::formats::yang::{self, Element, Operation, Problem, escape};

const CAPABILITIES: [&str; 3] = ["writable-running:1.0", "rollback-on-error:1.0", "validate:1.1"];
const OK: &str = "<ok/>";

/// The body of a reply.
type Answer = std::result::Result<String, Problem>;

struct Session<'a> {
    store: &'a Store,
    lock: Option<File>,
    /// The session that had the lock when this one was refused it.
    holder: u32,
    /// A configuration that the bridge is to switch to, and that is not yet confirmed.
    scheduled: Option<Staged>,
}

/// Serves until the client closes the session or its end of it.
pub fn serve(store: &Store, mut input: impl BufRead, mut output: impl Write) -> Result<()> {
    let modules = yang::MODULES.map(|(module, revision, features)| {
        format!(
            "{}?module={module}&revision={revision}{}{features}",
            yang::namespace(module),
            if features.is_empty() { "" } else { "&features=" }
        )
    });
    let standard = CAPABILITIES.map(|name| format!("urn:ietf:params:netconf:capability:{name}"));
    let greeting = hello(
        [BASE_1_0, BASE_1_1, DEPLOY].map(String::from).into_iter().chain(standard).chain(modules),
        &format!("<session-id>{}</session-id>", std::process::id()),
    );
    Framing::Delimited.write(&mut output, &greeting).or_failed("cannot write to the client")?;
    let Some(theirs) = Framing::Delimited.read(&mut input).or_input("the client's hello")? else {
        return Ok(());
    };
    let framing = match parse(&theirs).ok().filter(|hello| hello.child("session-id").is_none()) {
        Some(hello) if offers(&hello, BASE_1_1) => Framing::Chunked,
        Some(hello) if offers(&hello, BASE_1_0) => Framing::Delimited,
        _ => {
            return Err(Error::Input(
                "the client's first message is not a hello that offers NETCONF 1.0 or 1.1".into(),
            ));
        }
    };

    let mut session = Session { store, lock: None, holder: 0, scheduled: None };
    while let Some(message) = framing.read(&mut input).or_input("the client's message")? {
        let request = parse(&message);
        let answer = request.clone().and_then(|request| session.answer(request));
        let attributes = request.iter().flat_map(|request| &request.attributes).enumerate().map(
            |(index, [namespace, name, value])| match namespace.as_str() {
                "" => format!(" {name}=\"{}\"", escape(value)),
                "http://www.w3.org/XML/1998/namespace" => format!(" xml:{name}=\"{}\"", escape(value)),
                _ => {
                    format!(" xmlns:a{index}=\"{}\" a{index}:{name}=\"{}\"", escape(namespace), escape(value))
                }
            },
        );
        let closes = answer.is_ok() && request.iter().any(|request| request.child("close-session").is_some());
        let reply = format!(
            "<rpc-reply xmlns=\"{BASE}\"{}>{}</rpc-reply>",
            attributes.collect::<String>(),
            answer.unwrap_or_else(|problem| session.rpc_error(&problem, framing))
        );
        framing.write(&mut output, &reply).or_failed("cannot write to the client")?;
        if closes {
            break;
        }
    }
    Ok(())
}

fn need<'a>(request: &'a Element, name: &str) -> std::result::Result<&'a Element, Problem> {
    request.child(name).ok_or_else(|| Problem {
        element: name.into(),
        ..Problem::new("missing-element", format!("{} needs {name}", request.name))
    })
}

fn need_running(request: &Element, role: &str) -> std::result::Result<(), Problem> {
    let datastore = need(request, role)?;
    datastore
        .child("running")
        .map(drop)
        .ok_or_else(|| datastore.problem("invalid-value", "the only datastore is running"))
}

/// The data under `config`, all of which must be known.
fn conformed(config: &Element) -> std::result::Result<Element, Problem> {
    let mut strangers = Vec::new();
    let tree = yang::conform(config.clone(), &mut strangers)?;
    strangers.first().map_or(Ok(tree), |stranger| {
        Err(stranger.problem(
            "unknown-element",
            format!("foodog has no node {} of {}", stranger.name, stranger.namespace),
        ))
    })
}

impl Session<'_> {
    fn rpc_error(&self, problem: &Problem, framing: Framing) -> String {
        // NETCONF 1.0 has no tag for a malformed message.
        let tag = if problem.tag == "malformed-message" && framing == Framing::Delimited {
            "operation-failed"
        } else {
            problem.tag
        };
        let element = format!("<bad-element>{}</bad-element>", escape(&problem.element));
        let (layer, info) = match problem.tag {
            "malformed-message" | "too-big" => ("rpc", String::new()),
            "missing-attribute" => ("rpc", format!("<bad-attribute>message-id</bad-attribute>{element}")),
            "bad-attribute" => ("application", format!("<bad-attribute>operation</bad-attribute>{element}")),
            "lock-denied" => ("protocol", format!("<session-id>{}</session-id>", self.holder)),
            "in-use" | "operation-not-supported" => ("protocol", String::new()),
            "missing-element" | "unknown-element" => ("application", element),
            _ => ("application", String::new()),
        };
        let info = if info.is_empty() { info } else { format!("<error-info>{info}</error-info>") };
        let message = format!("<error-message xml:lang=\"en\">{}</error-message>", escape(&problem.message));
        format!(
            "<rpc-error><error-type>{layer}</error-type><error-tag>{tag}</error-tag><error-severity>error</error-severity>{message}{info}</rpc-error>"
        )
    }

    fn answer(&mut self, rpc: Element) -> Answer {
        let ("rpc", [request]) = (rpc.name.as_str(), &rpc.children[..]) else {
            return Err(rpc.problem("malformed-message", "expected an rpc with one operation"));
        };
        if rpc.attribute("message-id").is_none() {
            return Err(rpc.problem("missing-attribute", "an rpc needs a message-id"));
        }
        let _turn = self.store.take_turn()?;
        match (request.namespace == DEPLOY, request.name.as_str()) {
            (false, "get") => self.get(request, true),
            (false, "get-config") => need_running(request, "source").and_then(|()| self.get(request, false)),
            (false, "edit-config") => self.edit(request),
            (false, "copy-config") => {
                need_running(request, "target")?;
                self.change(need(request, "source/config")?, Operation::Replace, false)
            }
            (false, "validate") => match need(request, "source")?.child("config") {
                Some(config) => self.change(config, Operation::Replace, true),
                None => need_running(request, "source")
                    .and_then(|()| self.change(&Element::default(), Operation::Merge, true)),
            },
            (false, "lock") => {
                need_running(request, "target")?;
                self.lock = Some(self.claim("lock-denied")?);
                Ok(OK.into())
            }
            (false, "unlock") => {
                need_running(request, "target")?;
                self.call_off()?;
                self.lock
                    .take()
                    .map(|_| OK.into())
                    .ok_or_else(|| request.problem("operation-failed", "this session does not have the lock"))
            }
            (false, "close-session") => {
                self.call_off()?;
                self.lock = None;
                Ok(OK.into())
            }
            (false, "kill-session") => self.kill(request),
            (true, _) if self.lock.is_some() => self.deploy(request),
            (true, _) => Err(request.problem("operation-failed", "lock the running datastore first")),
            (false, other) => {
                Err(request.problem("operation-not-supported", format!("foodog has no operation {other}")))
            }
        }
    }

    fn claim(&mut self, tag: &'static str) -> std::result::Result<File, Problem> {
        self.store.lock()?.map_err(|holder| {
            self.holder = holder;
            Problem::new(tag, format!("session {holder} has the lock"))
        })
    }

    /// Sessions are processes, and the only other one that this can be sure of is the one that has the lock.
    fn kill(&mut self, request: &Element) -> Answer {
        let (wanted, holder) = (request.need::<i32>("session-id")?, self.store.lock()?.err());
        if self.lock.is_some() || wanted <= 1 || holder != Some(wanted as u32) {
            return Err(
                request.problem("invalid-value", "only another session that has the lock can be killed")
            );
        }
        kill(Pid::from_raw(wanted), Signal::SIGTERM)
            .map(|()| OK.into())
            .map_err(|cause| request.problem("operation-failed", cause))
    }

    fn get(&self, request: &Element, with_state: bool) -> Answer {
        let mut snapshot = self.store.snapshot()?;
        if with_state {
            yang::add_state(&mut snapshot.tree, &snapshot.names, &self.store.status()?);
        }
        let tree = match request.child("filter") {
            Some(filter) if filter.attribute("type").is_some_and(|kind| kind != "subtree") => {
                return Err(filter.problem("operation-not-supported", "filters are subtrees"));
            }
            Some(filter) => yang::select(&snapshot.tree, filter),
            None => snapshot.tree,
        };
        Ok(format!("<data>\n{}</data>", yang::to_xml(&tree)))
    }

    fn edit(&mut self, request: &Element) -> Answer {
        need_running(request, "target")?;
        if request.is("error-option", "continue-on-error") {
            return Err(request.problem("operation-not-supported", "an edit is applied whole or not at all"));
        }
        let usual = request.child("default-operation").map(|usual| {
            let operation = Operation::named(&usual.text).filter(|operation| {
                [Operation::Merge, Operation::Replace, Operation::None].contains(operation)
            });
            operation.ok_or_else(|| usual.invalid("expected merge, replace or none"))
        });
        self.change(
            need(request, "config")?,
            usual.unwrap_or(Ok(Operation::Merge))?,
            request.is("test-option", "test-only"),
        )
    }

    fn change(&mut self, config: &Element, usual: Operation, only_check: bool) -> Answer {
        if self.scheduled.is_some() {
            return Err(Problem::new("in-use", "a deployment is waiting to be confirmed"));
        }
        let _claimed = (self.lock.is_none() && !only_check).then(|| self.claim("in-use")).transpose()?;
        let old = self.store.snapshot()?;
        let mut tree = old.tree.clone();
        yang::edit(&mut tree, conformed(config)?, usual)?;
        self.store.replace(&old, tree, only_check).map(|()| OK.into())
    }

    fn deploy(&mut self, request: &Element) -> Answer {
        let text = || need(request, "config").map(|config| config.text.clone() + "\n");
        match request.name.as_str() {
            "check" => {
                self.store.reload(&text()?, None, true)?;
                self.store.stage(&text()?)?;
                let now = self.store.status()?.bridge.map_or(0, |bridge| bridge.clock.now_ns);
                return Ok(format!("<time xmlns=\"{DEPLOY}\">{now}</time>"));
            }
            "schedule" => {
                self.call_off()?;
                let staged = self.store.stage(&text()?)?;
                self.store.reload(&text()?, Some(When::At(request.need("time")?)), false)?;
                self.scheduled = Some(staged);
            }
            "confirm" => self
                .scheduled
                .take()
                .ok_or_else(|| request.problem("operation-failed", "nothing is scheduled"))?
                .commit()?,
            "cancel" => self.call_off()?,
            other => {
                return Err(
                    request.problem("operation-not-supported", format!("foodog has no operation {other}"))
                );
            }
        }
        Ok(OK.into())
    }

    fn call_off(&mut self) -> Result<()> {
        self.scheduled.take().map_or(Ok(()), |_| self.store.cancel())
    }
}

/// A deployment whose session ends before it is confirmed does not take place.
impl Drop for Session<'_> {
    fn drop(&mut self) {
        let _ = self.call_off();
    }
}
