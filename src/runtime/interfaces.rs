//! Takes the ports' interfaces over, and gives them back as they were.

use std::io;

use crate::clock::{self, ClockKeeper};
use crate::config::{Config, Port, Use, XdpMode};
use crate::error::{Context, Error, Result};
use crate::ids::PortId;
use crate::net::{Ethtool, HardwareStamping, Link, Netlink, Promiscuous, VlanOffloadsOff};
use crate::os;
use crate::psfp::Rate;
use crate::time::Nanos;
use crate::xdp::{Attachment, Program, ProgramOptions, Umem};

/// The kernel frees the program and sockets of a process that has just ended a little later.
const BUSY_PATIENCE: Nanos = Nanos::millis(3000);

/// Tries again, for a bounded time, while the kernel says that something is in use.
pub fn retry_while_busy<T, E>(
    mut attempt: impl FnMut() -> std::result::Result<T, E>,
    cause: fn(&E) -> &io::Error,
) -> std::result::Result<T, E> {
    let deadline = clock::monotonic() + BUSY_PATIENCE;
    loop {
        match attempt() {
            Err(error) if is_busy(cause(&error)) && clock::monotonic() < deadline => {
                std::thread::sleep(Nanos::millis(20).to_std())
            }
            outcome => return outcome,
        }
    }
}

pub fn is_busy(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EEXIST))
}

/// Looks up every port's interface and checks that a bridge can use them. It changes nothing.
pub fn find_links(config: &Config, netlink: &Netlink) -> Result<Vec<Link>> {
    if config.ports.len() < 2 {
        return Err(Error::Input(format!(
            "{}: a bridge needs two ports or more; one is enough for check and replay",
            config.origin
        )));
    }
    let mut links: Vec<Link> = Vec::new();
    for port in &config.ports {
        let place = format!("{}:{}", config.origin, port.line);
        let link = netlink.require(&port.name, &place)?;
        let (name, limit) = (&link.name, Umem::MAX_MTU);
        let problem = if !link.is_ethernet {
            format!("{name} is not an Ethernet interface")
        } else if link.mtu > limit {
            format!(
                "{name} has an MTU of {}, and AF_XDP frames allow at most {limit}; run `ip link set {name} mtu 1500`",
                link.mtu
            )
        } else if links.iter().any(|other| other.index == link.index) {
            format!("{:?} is another name for {name}, which is already a port", port.name)
        } else {
            links.push(link);
            continue;
        };
        return Err(Error::Input(format!("{place}: {problem}")));
    }
    match os::missing_capabilities(&os::BRIDGE_CAPABILITIES) {
        Some(missing) => Err(Error::Failed(format!(
            "a bridge needs privileges that this process lacks ({missing}); run it as root"
        ))),
        None => Ok(links),
    }
}

/// An interface with the XDP program on it. Dropping this undoes everything, in the order of the fields.
#[derive(Debug)]
pub struct Interface {
    /// `None` once the bridge is stopping.
    pub attachment: Option<Attachment>,
    pub program: Program,
    /// As it was before the bridge touched it.
    pub link: Link,
    pub native: bool,
    pub rx_queues: u32,
    pub speed: Option<Rate>,
    pub stamping: Option<HardwareStamping>,
    _promiscuous: Promiscuous,
    _offloads: VlanOffloadsOff,
}

/// What taking one interface over needs besides its link.
pub struct Takeover<'a> {
    pub config: &'a Config,
    pub keeper: &'a mut ClockKeeper,
    pub warnings: &'a mut Vec<String>,
}

impl Takeover<'_> {
    pub fn take(&mut self, id: PortId, link: Link) -> Result<Interface> {
        let (port, name) = (&self.config.ports[id.index()], link.name.clone());
        let ethtool = Ethtool::open(&name).or_failed(&name)?;
        let speed = ethtool.speed();
        let offloads = self.turn_vlan_offloads_off(port, &name)?;
        let promiscuous =
            Promiscuous::hold(&link).or_failed(format_args!("{name}: cannot turn promiscuous mode on"))?;
        let options = ProgramOptions {
            stamp_on_tai: self.config.clock.source == crate::config::ClockSource::Tai,
            ptp_to_host: port.ptp_to_host,
            hardware_stamps_of: None,
        };

        let hardware = match port.hardware_stamps {
            Use::Off => Err(io::Error::other("the configuration turns them off")),
            _ => self.attach_with_hardware_stamps(id, &link, options),
        };
        let (program, attachment, native, stamping) = match hardware {
            Ok((program, attachment, stamping)) => (program, attachment, true, Some(stamping)),
            Err(cause) if port.hardware_stamps == Use::Require => {
                return Err(cause).or_failed(format_args!("{name}: hardware stamps are required"));
            }
            Err(cause) => {
                self.warnings.push(format!("{name}: software stamps, taken after the frame's last bit and the driver's delay; no hardware stamps: {cause}"));
                let program = Program::load(options)
                    .or_failed("cannot load the XDP program; foodog needs root and Linux 6.1 or later")?;
                let (attachment, native) = self.attach(&program, &link)?;
                (program, attachment, native, None)
            }
        };
        // Some drivers change their queues to make room for XDP, so count them only now.
        let rx_queues = ethtool.rx_queues();
        Ok(Interface {
            attachment: Some(attachment),
            program,
            link,
            native,
            rx_queues,
            speed,
            stamping,
            _promiscuous: promiscuous,
            _offloads: offloads,
        })
    }

    fn turn_vlan_offloads_off(&mut self, port: &Port, name: &str) -> Result<VlanOffloadsOff> {
        let (guard, stuck) = VlanOffloadsOff::engage(name)
            .or_failed(format_args!("{name}: cannot turn the VLAN offloads off"))?;
        if stuck.is_empty() {
            return Ok(guard);
        }
        let problem =
            format!("{name}: the driver keeps {} on, which can strip or drop VLAN tags", stuck.join(" and "));
        if !port.allow_vlan_offloads {
            return Err(Error::Failed(format!(
                "{problem}; to run anyway, set allow-vlan-offloads = true on the port"
            )));
        }
        self.warnings.push(problem);
        Ok(guard)
    }

    fn attach_with_hardware_stamps(
        &mut self,
        id: PortId,
        link: &Link,
        options: ProgramOptions,
    ) -> io::Result<(Program, Attachment, HardwareStamping)> {
        let ethtool = Ethtool::open(&link.name)?;
        let abilities = ethtool.timestamping()?;
        let phc = abilities.phc.ok_or_else(|| io::Error::other("the interface has no PTP hardware clock"))?;
        if !abilities.stamps_all_frames {
            return Err(io::Error::other("the NIC cannot stamp every frame"));
        }
        if self.config.xdp.mode == XdpMode::Generic {
            return Err(io::Error::other("generic XDP cannot read them"));
        }
        let within = |what: String| move |cause: io::Error| io::Error::other(format!("{what} ({cause})"));
        let program = Program::load(ProgramOptions { hardware_stamps_of: Some(link.index), ..options })
            .map_err(within("the kernel or the driver does not give them to XDP".into()))?;
        let stamping = HardwareStamping::engage(ethtool)?;
        self.keeper.add_port_clock(id, &phc).map_err(within(format!("{} is of no use", phc.display())))?;
        let attachment = retry_while_busy(|| program.attach(link.index, true), |error| error)
            .map_err(within("native XDP failed".into()))?;
        Ok((program, attachment, stamping))
    }

    /// Returns whether it is attached in the driver.
    fn attach(&mut self, program: &Program, link: &Link) -> Result<(Attachment, bool)> {
        let name = &link.name;
        let attach = |native| retry_while_busy(|| program.attach(link.index, native), |error| error);
        let refusal = |cause: io::Error, mode: &str| {
            Error::Failed(if is_busy(&cause) {
                format!(
                    "{name} already has an XDP program, which foodog never replaces; `ip link show {name}` names it"
                )
            } else {
                format!("{name}: cannot attach in {mode} mode, with an MTU of {}: {cause}", link.mtu)
            })
        };
        let why_not_native = match self.config.xdp.mode {
            XdpMode::Generic => "the configuration asks for it".to_owned(),
            mode => match attach(true) {
                Ok(attachment) => return Ok((attachment, true)),
                Err(cause) if mode == XdpMode::Native || is_busy(&cause) => {
                    return Err(refusal(cause, "native"));
                }
                Err(cause) => format!("the driver refused native XDP: {cause}"),
            },
        };
        let attachment = attach(false).map_err(|cause| refusal(cause, "generic"))?;
        self.warnings
            .push(format!("{name}: generic XDP, which is slower and stamps later; {why_not_native}"));
        Ok((attachment, false))
    }
}
