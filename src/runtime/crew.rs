//! Starts the workers on their cores, and stops them.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::thread::JoinHandle;

use crossbeam::channel::bounded;

use super::doorbell::Doorbell;
use super::drops::DropCapture;
use super::egress::{Egress, Exit, OwnPort};
use super::interfaces::Interface;
use super::mail::{HANDOFF_FRAMES, Mailbox, Pool};
use super::shared::{LinkState, Shared, port_counters};
use super::sockets::{Sockets, worker_of};
use super::succession::Succession;
use super::worker::Worker;
use crate::clock::Timebase;
use crate::config::{Polling, WorkerSettings};
use crate::error::{Context, Error, Result};
use crate::ids::PortId;
use crate::os;
use crate::telemetry::report::{BufferCensus, WorkerReport};

pub fn cores(settings: &WorkerSettings) -> Vec<usize> {
    os::worker_cores(&settings.cores, settings.count)
}

pub struct Crew {
    pub shared: Arc<Shared>,
    pub reports: Vec<WorkerReport>,
    threads: Vec<JoinHandle<Worker>>,
    buffers: usize,
}

impl Crew {
    /// Frames flow from the time that this returns.
    pub fn start(
        sockets: Sockets,
        interfaces: &[Interface],
        timebase: Arc<Timebase>,
        succession: &mut Succession,
        mut drops: Option<&mut DropCapture>,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let Sockets { umem, buffers, queues, senders, .. } = sockets;
        let generation = succession.current.clone();
        let config = &generation.config;
        let (settings, ports) = (&config.workers, config.ports.len());
        let doorbell = |worker| {
            let own =
                queues.iter().filter(|queue| queue.worker == worker && settings.polling == Polling::Sleep);
            Doorbell::new(own.map(|queue| queue.rx.as_fd()))
        };
        let link_state = |interface: &Interface| {
            let state = LinkState { is_veth: interface.link.is_veth, ..LinkState::default() };
            state.update(Some(&interface.link), interface.speed);
            state
        };
        let shared = Arc::new(Shared {
            umem,
            timebase,
            fdb: config.fdb(),
            links: interfaces.iter().map(link_state).collect(),
            counters: (0..settings.count).map(|_| port_counters(ports)).collect(),
            doorbells: (0..settings.count)
                .map(doorbell)
                .collect::<nix::Result<_>>()
                .or_failed("cannot watch the sockets")?,
            stopping: false.into(),
            receiving: settings.count.into(),
        });

        let mut exits: Vec<Vec<_>> = (0..settings.count)
            .map(|_| {
                PortId::all(ports).map(|port| Exit::Through(worker_of(port, 0, settings.count))).collect()
            })
            .collect();
        for (port, socket) in PortId::all(ports).zip(senders) {
            let own = OwnPort::new(socket, config.ports[port.index()].queue_depth);
            exits[worker_of(port, 0, settings.count)][port.index()] = Exit::Own(Box::new(own));
        }
        let mut receivers: Vec<Vec<_>> = (0..settings.count).map(|_| Vec::new()).collect();
        let mut handles = Vec::new();
        for bound in queues {
            handles.push((
                bound.port,
                bound.queue,
                bound.rx.as_fd().try_clone_to_owned().or_failed("cannot share a socket")?,
            ));
            receivers[bound.worker].push((bound.port, bound.rx));
        }

        let mut crew = Self { shared, reports: Vec::new(), threads: Vec::new(), buffers: buffers.len() };
        let supplies = Pool::share_out(buffers, settings.count)
            .into_iter()
            .zip(Mailbox::connect(settings.count, HANDOFF_FRAMES));
        let cores = cores(settings);
        for (index, (((pool, mailbox), exits), sockets)) in supplies.zip(exits).zip(receivers).enumerate() {
            let mut egress = Egress::new(crew.shared.clone(), index, pool, mailbox, exits.into());
            egress.bin.tap = drops.as_mut().map(|drops| drops.tap());
            let worker = Worker::new(crew.shared.clone(), index, succession.follower(), sockets, egress);
            if cores[..index].contains(&cores[index]) {
                warnings.push(format!("worker {index} shares core {} with another worker", cores[index]));
            }
            crew.launch(worker, cores[index], settings.realtime_priority, warnings)?;
        }
        for (port, queue, socket) in handles {
            let interface = &interfaces[port.index()];
            let registered = interface.program.register(queue, socket.as_fd());
            registered.or_failed(format_args!(
                "{}: cannot steer queue {queue} to its socket",
                interface.link.name
            ))?;
        }
        Ok(crew)
    }

    fn launch(
        &mut self,
        mut worker: Worker,
        core: usize,
        priority: Option<u8>,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let index = self.threads.len();
        let (settled, outcome) = bounded(1);
        self.threads.push(super::spawn(format!("worker-{index}"), move || {
            os::sharpen_timers();
            let _ = settled.send((os::pin_to(core), priority.map(os::set_realtime_priority)));
            #[cfg(test)]
            super::tests::ON_FRAME_PATH.set(true);
            worker.run();
            #[cfg(test)]
            super::tests::ON_FRAME_PATH.set(false);
            worker
        })?);
        let (pinned, realtime) = outcome.recv().or_failed("a worker did not start")?;
        if !pinned {
            warnings.push(format!(
                "worker {index} is not pinned: core {core} is not one that this process may use"
            ));
        }
        if let Some(Err(cause)) = &realtime {
            warnings
                .push(format!("worker {index} has no real-time priority, which needs CAP_SYS_NICE: {cause}"));
        }
        self.reports
            .push(WorkerReport { core: pinned.then_some(core), realtime: matches!(realtime, Some(Ok(()))) });
        Ok(())
    }

    pub fn wake_all(&self) {
        self.shared.doorbells.iter().for_each(Doorbell::ring);
    }

    pub fn has_failed(&self) -> bool {
        self.threads.iter().any(JoinHandle::is_finished)
    }

    /// Call once the XDP programs are detached. Returns where the buffers ended up.
    pub fn stop(&mut self) -> Result<BufferCensus> {
        self.shared.stopping.store(true, Release);
        self.wake_all();
        let joined: Vec<_> = self.threads.drain(..).map(JoinHandle::join).collect();
        let workers = joined.into_iter().collect::<std::result::Result<Vec<_>, _>>();
        let mut workers =
            workers.map_err(|_| Error::Failed("a worker failed; this is a bug in foodog".into()))?;
        workers.iter_mut().for_each(|worker| worker.egress.abandon());
        let mut census = BufferCensus { total: self.buffers, ..BufferCensus::default() };
        for worker in &mut workers {
            worker.egress.bin.pool.collect();
            census.free += worker.egress.bin.pool.free.len();
            census.in_rx_rings += worker.sockets.iter().map(|(_, socket)| socket.lent()).sum::<usize>();
            census.in_tx_rings += worker.egress.own_ports().map(|own| own.socket.lent()).sum::<usize>();
        }
        Ok(census)
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}
