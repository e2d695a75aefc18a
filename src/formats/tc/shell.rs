//! Picks the tc commands out of a script or a terminal's transcript.

use super::MAX_ERRORS;
use super::words::Refusal;

/// Commands that scripts have around tc's, and that set up nothing that foodog needs.
const BYSTANDERS: [&str; 18] = [
    "ip", "ethtool", "ifconfig", "bridge", "brctl", "modprobe", "sysctl", "echo", "printf", "sleep", "set",
    "cd", "exit", "export", "true", "ptp4l", "phc2sys", "pmc",
];
const OBJECTS: [&str; 5] = ["qdisc", "filter", "action", "actions", "class"];

/// Words, each with its line.
pub type Command = Vec<(usize, String)>;

#[derive(Debug, Default)]
pub struct Script {
    /// Without `tc` itself.
    pub commands: Vec<Command>,
    pub warnings: Vec<(usize, String)>,
    pub errors: Vec<Refusal>,
}

/// A recorded terminal has control sequences, such as `ESC [ 1 ; 32 m`, around its prompts.
pub fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let first = pieces.next().unwrap_or_default();
    pieces.fold(first.into(), |plain, piece| {
        let rest = piece.trim_start_matches(|c| ('0'..='?').contains(&c));
        plain + rest.strip_prefix(|c| ('@'..='~').contains(&c)).unwrap_or(rest)
    })
}

/// A line without its prompt: `$ `, `> `, `me@host:~$ ` or `[root@host ~]# `.
fn after_prompt(line: &str) -> &str {
    let line = line.trim();
    let end = ["$ ", "# ", "> "].iter().filter_map(|mark| line.find(mark)).min();
    let is_prompt = |&end: &usize| {
        end == 0 && !line.starts_with('#')
            || line[..end].split(' ').next().is_some_and(|first| {
                first.contains('@') && first.starts_with(|c: char| c == '[' || c.is_alphabetic())
            })
    };
    end.filter(is_prompt).map_or(line, |end| line[end + 1..].trim_start())
}

/// How many words of a command come before its program's name: `sudo` and its options.
fn preamble<'a>(words: impl Iterator<Item = &'a str>) -> usize {
    words
        .enumerate()
        .take_while(|&(index, word)| word.eq_ignore_ascii_case("sudo") || index > 0 && word.starts_with('-'))
        .count()
}

fn is_tc(word: &str) -> bool {
    word.rsplit('/').next().is_some_and(|name| name.eq_ignore_ascii_case("tc"))
}

fn is_tc_command(line: &str) -> bool {
    let mut words = line.split_whitespace().skip(preamble(line.split_whitespace()));
    words.next().is_some_and(is_tc)
        && words
            .find(|word| !word.starts_with('-'))
            .is_some_and(|word| OBJECTS.contains(&word.to_lowercase().as_str()))
}

impl Script {
    pub fn read(text: &str) -> Self {
        let hash_is_prompt = !text.lines().any(|line| is_tc_command(after_prompt(line)));
        let (mut script, mut words, mut continues) = (Self::default(), Command::new(), false);
        for (number, line) in (1..).zip(text.lines().map(after_prompt)) {
            // A blank line after a backslash is what pasting from a web page leaves.
            if line.is_empty() {
                continue;
            }
            let line = match line.strip_prefix('#') {
                Some(rest) if hash_is_prompt && (continues || is_tc_command(rest)) => rest,
                Some(rest) => {
                    script.warnings.extend(is_tc_command(rest).then(|| {
                        (number, "this tc command is taken for a comment, since others have no #".into())
                    }));
                    ""
                }
                None => line,
            };
            let code = line
                .split([' ', '\t'])
                .scan(0, |end, word| Some((std::mem::replace(end, *end + word.len() + 1), word)))
                .find(|(_, word)| word.starts_with('#'));
            let code = line[..code.map_or(line.len(), |(start, _)| start)].trim_end();
            continues = code.ends_with('\\');
            for word in code.trim_end_matches('\\').replace(';', " ; ").split_whitespace() {
                match word {
                    ";" | "&&" | "||" => script.take(std::mem::take(&mut words)),
                    _ if word.contains(">/dev/null") || word == "2>&1" => {}
                    _ => words.push((number, word.trim_matches(['"', '\'']).to_owned())),
                }
            }
            if !continues {
                script.take(std::mem::take(&mut words));
            }
        }
        script.take(words);
        script
    }

    fn take(&mut self, mut words: Command) {
        words.drain(..preamble(words.iter().map(|(_, word)| word.as_str())));
        let Some((line, program)) = words.first().filter(|_| self.errors.len() < MAX_ERRORS).cloned() else {
            return;
        };
        let shown: String = program.chars().take(40).collect();
        let unexpanded = words.iter().find(|(_, word)| word.contains(['$', '`']));
        match unexpanded {
            _ if BYSTANDERS.contains(&program.as_str()) => {
                self.warnings.push((line, format!("this {program} command is passed over")))
            }
            _ if program
                .split_once('=')
                .is_some_and(|(name, _)| name.chars().all(|c| c.is_alphanumeric() || c == '_'))
                && !words.iter().any(|(_, word)| is_tc(word)) => {}
            Some((line, word)) => self.errors.push((
                *line,
                format!(
                    "{} is an unexpanded variable, and nothing is executed here; write its value",
                    word.chars().take(40).collect::<String>()
                ),
            )),
            None if is_tc(&program) => self.commands.push(words.split_off(1)),
            None => self.errors.push((
                line,
                format!("{shown:?} does not start a tc command; has the line before lost its backslash?"),
            )),
        }
    }
}
