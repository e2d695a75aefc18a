//! `foodog top`

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use clap::Args;
use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::{cursor, execute, queue, terminal};

use super::output;
use super::remote::Remote;
use crate::clock;
use crate::config::Value;
use crate::error::{Context, Result};
use crate::telemetry::rates;
use crate::time::Nanos;

#[derive(Args)]
pub struct Top {
    /// The time between two screens
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = Nanos::parse)]
    interval: Nanos,
    /// Stop after this many screens, rather than at q or SIGINT
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    remote: Remote,
}

/// The terminal's alternate screen. Dropping this gives the terminal back as it was.
struct Screen;

impl Screen {
    fn enter() -> io::Result<Self> {
        terminal::enable_raw_mode()?;
        let screen = Self;
        execute!(io::stdout(), terminal::EnterAlternateScreen, terminal::DisableLineWrap, cursor::Hide)?;
        Ok(screen)
    }

    fn draw(&self, render: impl FnOnce(usize) -> String) -> io::Result<()> {
        let (mut out, rows) = (io::stdout().lock(), terminal::size()?.1);
        for (row, line) in (0..rows).zip(render(rows.into()).lines()) {
            queue!(out, cursor::MoveTo(0, row), terminal::Clear(terminal::ClearType::CurrentLine))?;
            out.write_all(line.as_bytes())?;
        }
        execute!(out, terminal::Clear(terminal::ClearType::FromCursorDown))
    }

    /// Whether the user asks to leave within `wait`.
    fn is_dismissed(&self, wait: Nanos) -> io::Result<bool> {
        let Some(Event::Key(key)) = event::poll(wait.to_std())?.then(event::read).transpose()? else {
            return Ok(false);
        };
        Ok(matches!(
            (key.code, key.modifiers),
            (KeyCode::Char('q') | KeyCode::Esc, _) | (KeyCode::Char('c'), KeyModifiers::CONTROL)
        ))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ =
            execute!(io::stdout(), cursor::Show, terminal::EnableLineWrap, terminal::LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}

impl Top {
    pub fn execute(self) -> Result<()> {
        let stop = output::stop_flag()?;
        let mut before = self.remote.status(false)?;
        let screen = io::stdout()
            .is_terminal()
            .then(Screen::enter)
            .transpose()
            .or_failed("cannot use the terminal")?;
        for shown in 0..self.count.unwrap_or(u64::MAX) {
            // The first screen comes soon, whatever the interval.
            let wait = if shown == 0 { self.interval.min(Nanos::millis(200)) } else { self.interval };
            if !pause(wait, screen.as_ref(), &stop).or_failed("cannot read the terminal")? {
                break;
            }
            let now = self.remote.status(false)?;
            match &screen {
                Some(screen) => {
                    screen.draw(|rows| rates::render(&before, &now, rows)).or_failed("cannot draw")?
                }
                None if !output::print_while_read(rates::render(&before, &now, usize::MAX) + "\n")? => break,
                None => {}
            }
            before = now;
        }
        Ok(())
    }
}

/// Returns whether to go on.
fn pause(length: Nanos, screen: Option<&Screen>, stop: &AtomicBool) -> io::Result<bool> {
    let end = clock::monotonic() + length;
    while !stop.load(Relaxed) {
        let slice = (end - clock::monotonic()).min(Nanos::millis(100));
        match screen {
            _ if slice <= Nanos::ZERO => return Ok(true),
            Some(screen) if screen.is_dismissed(slice)? => break,
            Some(_) => {}
            None => std::thread::sleep(slice.to_std()),
        }
    }
    Ok(false)
}
