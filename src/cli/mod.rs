//! The command line, with a file for each command.

mod check;
mod demo;
mod deploy;
mod doctor;
mod export;
mod faults;
mod import;
mod learn;
mod listen;
mod manual;
mod netconf;
mod offload;
mod output;
mod plan;
mod reload;
mod remote;
mod replay;
mod run;
mod selection;
mod simulate;
mod status;
mod talk;
mod top;
mod unblock;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A software TSN bridge with exact IEEE 802.1Qci policing and per-frame latency histograms.
#[derive(Parser)]
#[command(name = "foodog", version, after_help = EXIT_STATUSES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

const EXIT_STATUSES: &str = "Exit status: 0 done; 1 failed while running; 2 bad usage or input; 3 no schedule found, or one fails verification.";

#[derive(Subcommand)]
enum Command {
    /// Show a bridge at work, in a network namespace of its own
    Demo(demo::Demo),
    /// Run a bridge
    Run(run::Run),
    /// Give a running bridge a new configuration, now or at a stated time
    Reload(reload::Reload),
    /// Show a running bridge's counters and histograms
    Status(status::Status),
    /// Watch a running bridge
    Top(top::Top),
    /// Clear the latches that block a running bridge's streams
    Unblock(unblock::Unblock),
    /// Say what on this machine would hold a bridge back, and how to fix it
    Doctor(doctor::Doctor),
    /// Check a configuration, and show its tables and their memory
    Check(check::Check),
    /// Run a capture through the bridge's engine
    Replay(replay::Replay),
    /// Send a configuration's streams on schedule, with faults if you like
    Talk(talk::Talk),
    /// Measure the latency, jitter, loss and reordering of a talker's streams
    Listen(listen::Listen),
    /// Plan a network's streams, and write every node's configuration
    Plan(plan::Plan),
    /// Check a plan against every constraint
    Verify(verify::Verify),
    /// Run a planned network on virtual time, with faults if you like
    Simulate(simulate::Simulate),
    /// Have all bridges of a plan switch to it at one time, over SSH
    Deploy(deploy::Deploy),
    /// Find the periodic streams in a capture, and write a configuration for them
    Learn(learn::Learn),
    /// Write a configuration from tc commands or YANG data
    #[command(subcommand)]
    Import(import::Import),
    /// Write a configuration as YANG data
    #[command(subcommand)]
    Export(export::Export),
    /// Serve NETCONF on standard input and output, as a subsystem of sshd
    Netconf(netconf::Netconf),
    /// Print a shell's completions
    Completions(manual::Completions),
    /// Write the manual pages
    #[command(hide = true)]
    Manual(manual::Manual),
    /// Load or look at an FPGA card
    #[command(subcommand)]
    Offload(offload::Offload),
}

/// Runs the `foodog` program on the process's arguments.
#[doc(hidden)]
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(command) => command.execute(),
        Command::Run(command) => command.execute(),
        Command::Reload(command) => command.execute(),
        Command::Status(command) => command.execute(),
        Command::Top(command) => command.execute(),
        Command::Unblock(command) => command.execute(),
        Command::Doctor(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Replay(command) => command.execute(),
        Command::Talk(command) => command.execute(),
        Command::Listen(command) => command.execute(),
        Command::Plan(command) => command.execute(),
        Command::Verify(command) => command.execute(),
        Command::Simulate(command) => command.execute(),
        Command::Deploy(command) => command.execute(),
        Command::Learn(command) => command.execute(),
        Command::Import(command) => command.execute(),
        Command::Export(command) => command.execute(),
        Command::Netconf(command) => command.execute(),
        Command::Completions(command) => command.execute(),
        Command::Manual(command) => command.execute(),
        Command::Offload(command) => command.execute(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("error: {error}"));
            ExitCode::from(error.exit_status())
        }
    }
}
