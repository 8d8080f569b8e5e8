//! A sync carried by hand, with every message counted and every step timed. Its time on any link
//! then follows from replaying it under a virtual clock.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use driftless::{Link, Replica, Report, ServeOptions, Session, Step, SyncOptions};

/// A simulated link.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    /// Its name on the command line.
    pub name: &'static str,
    /// What the planner is told.
    pub link: Link,
    /// The bits a second, in each direction.
    pub rate: f64,
    /// There and back.
    pub round_trip: Duration,
}

impl Line {
    /// 1 Gbit/s, 0.5 ms.
    pub const LAN: Self = Self::new("lan", Link::Lan, 1e9, 500);
    /// 50 Mbit/s, 50 ms.
    pub const WAN: Self = Self::new("wan", Link::Wan, 50e6, 50_000);
    /// 256 kbit/s, 300 ms.
    pub const SLOW: Self = Self::new("slow", Link::Slow, 256e3, 300_000);
    /// All three.
    pub const ALL: [Self; 3] = [Self::LAN, Self::WAN, Self::SLOW];

    const fn new(name: &'static str, link: Link, rate: f64, micros: u64) -> Self {
        Self { name, link, rate, round_trip: Duration::from_micros(micros) }
    }
}

const CLIENT: usize = 0;
const SERVER: usize = 1;

#[derive(Clone, Copy, Debug)]
enum Event {
    Worked(Duration),
    Sent(usize),
    /// The side took the oldest message that was on its way to it.
    Received,
}

/// A finished sync, as its transport saw it.
#[derive(Clone, Debug)]
pub struct Metered {
    /// The sync's own account, which has been checked against the transport's.
    pub report: Report,
    events: Vec<(usize, Event)>,
}

#[derive(Default)]
struct Transport {
    inboxes: [VecDeque<Vec<u8>>; 2],
    events: Vec<(usize, Event)>,
}

impl Transport {
    /// Steps one side until it is done, or waits for bytes that have not been sent.
    fn run<T>(&mut self, side: usize, session: &mut Session<T>) -> Option<T> {
        let mut input: Option<Vec<u8>> = None;
        loop {
            let began = Instant::now();
            input.take().inspect(|bytes| session.handle_input(bytes));
            let step = session.step().unwrap();
            self.events.push((side, Event::Worked(began.elapsed())));
            match step {
                Step::Send(bytes) => {
                    self.events.push((side, Event::Sent(bytes.len())));
                    self.inboxes[1 - side].push_back(bytes);
                }
                Step::Receive(_) => {
                    input = Some(self.inboxes[side].pop_front()?);
                    self.events.push((side, Event::Received));
                }
                Step::Done(outcome) => return Some(outcome),
            }
        }
    }
}

/// Syncs two replicas in this thread.
pub fn meter(local: &Replica, peer: &Replica, options: &SyncOptions) -> Metered {
    let mut client = Session::sync(local, options);
    let mut server = Session::serve(peer, &ServeOptions::default());
    let mut transport = Transport::default();
    let report = loop {
        let report = transport.run(CLIENT, &mut client);
        if !transport.inboxes[SERVER].is_empty() {
            transport.run(SERVER, &mut server);
        }
        match report {
            Some(report) => break report,
            None => assert!(!transport.inboxes[CLIENT].is_empty(), "both sides wait"),
        }
    };
    let metered = Metered { report, events: transport.events };
    let report = &metered.report;
    assert_eq!(
        (report.bytes_sent(), report.bytes_received(), report.round_trips()),
        (metered.sent_by(CLIENT), metered.sent_by(SERVER), metered.round_trips()),
        "the report disagrees with the transport"
    );
    metered
}

impl Metered {
    fn messages(&self) -> impl Iterator<Item = (usize, u64)> {
        self.events.iter().filter_map(|&(side, event)| match event {
            Event::Sent(bytes) => Some((side, bytes as u64)),
            Event::Worked(_) | Event::Received => None,
        })
    }

    fn sent_by(&self, side: usize) -> u64 {
        self.messages().filter(|message| message.0 == side).map(|message| message.1).sum()
    }

    /// All traffic, both ways.
    pub fn bytes(&self) -> u64 {
        self.sent_by(CLIENT) + self.sent_by(SERVER)
    }

    /// The traffic that was not discovery.
    pub fn repair_bytes(&self) -> u64 {
        self.bytes() - self.report.discovery_bytes()
    }

    /// How often the server began an answer.
    pub fn round_trips(&self) -> u64 {
        let pairs = self.messages().zip(self.messages().skip(1));
        pairs.filter(|(first, next)| (first.0, next.0) == (CLIENT, SERVER)).count() as u64
    }

    /// The real time that the two sides worked, added up.
    pub fn work(&self) -> Duration {
        let work = self.events.iter().map(|(_, event)| match event {
            Event::Worked(time) => *time,
            Event::Sent(_) | Event::Received => Duration::ZERO,
        });
        work.sum()
    }

    /// When the client would be done, were each side a machine of its own at one end of `line`.
    pub fn time_on(&self, line: Line) -> Duration {
        let (mut now, mut line_free) = ([Duration::ZERO; 2], [Duration::ZERO; 2]);
        let mut arrivals = [VecDeque::new(), VecDeque::new()];
        for &(side, event) in &self.events {
            match event {
                Event::Worked(time) => now[side] += time,
                Event::Sent(bytes) => {
                    let sending = Duration::from_secs_f64(8.0 * bytes as f64 / line.rate);
                    line_free[side] = line_free[side].max(now[side]) + sending;
                    arrivals[1 - side].push_back(line_free[side] + line.round_trip / 2);
                }
                Event::Received => now[side] = now[side].max(arrivals[side].pop_front().unwrap()),
            }
        }
        now[CLIENT]
    }
}
