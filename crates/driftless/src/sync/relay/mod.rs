//! A sync between two remote peers. A third party asks the first to lead ([`driven`]), and
//! carries frames between them; it holds no data, and needs no secret.

mod driven;

use std::io::{Read, Write};
use std::time::Instant;

pub(crate) use self::driven::be_driven;
use super::options::SyncOptions;
use super::protocol::messages::Request;
use super::protocol::relayed::{self, Heard};
use super::report::Report;
use super::session::Client;
use super::wire::{Control, Frame};
use crate::error::{Error, Result};
use crate::side::Side;

/// Syncs the two replicas that [serve](crate::Replica::serve) at the ends of `a` and `b`.
///
/// The options, notices and report take `a` as the local side. All records pass through here.
///
/// # Errors
///
/// [`Invalid`](crate::Error::Invalid) for options that make no sense together, and
/// [`ClockSkew`](crate::Error::ClockSkew) if the two clocks are too far apart. Also if [the link or
/// the peer fails](crate::Error#failures-of-a-link), which is how any other failure of either
/// replica shows.
pub fn relay(a: impl Read + Write, b: impl Read + Write, options: &SyncOptions) -> Result<Report> {
    let started = Instant::now();
    options.check()?;
    let (mut a, mut b) = (End(Client::new(a)), End(Client::new(b)));
    let request = Request::drive(options.rules, options.listener.is_set());
    a.0.run(async |channel| {
        channel.offer_revision().await?;
        channel.send(&request).await?;
        channel.send_scope(&options.scope).await?;
        channel.end_turn().await;
        Ok(())
    })?;
    let (mut report, mut cluster) = (Report::empty(), None);
    loop {
        options.deadline.check()?;
        let frame = a.read()?;
        if frame.flags.control {
            match relayed::hear(&frame.body, &mut report, &options.listener)? {
                Heard::Part => continue,
                Heard::End => return Ok(Report { elapsed: started.elapsed(), ..report }),
                Heard::Cluster(name) => {
                    cluster = Some(name);
                    continue;
                }
                Heard::Other => {}
            }
        }
        let is_first = !b.0.has_begun();
        b.forward(&frame, Side::Local)
            .map_err(|error| if is_first { options.rules.explain(error) } else { error })?;
        let mut is_theirs = frame.flags.ends_turn;
        while is_theirs {
            let frame = b.read()?;
            // Every later failure of a peer that has snapshots comes with its kind.
            let named = cluster.take();
            a.forward(&frame, Side::Peer)
                .map_err(|error| options.rules.explain(error.after_naming(named.as_deref())))?;
            is_theirs = !frame.flags.ends_turn;
        }
    }
}

/// One of the two replicas, as the relay reaches it.
struct End<S>(Client<S>);

impl<S: Read + Write> End<S> {
    fn read(&mut self) -> Result<Frame> {
        self.0.run(async |channel| Ok(channel.read_frame().await?))
    }

    fn write(&mut self, frame: &Frame) -> Result<()> {
        self.0.run(async |channel| {
            channel.write_frame(frame.flags, &frame.body).await;
            Ok(())
        })
    }

    /// Passes on a frame from the other end, and fails if it says that its `sender` has.
    fn forward(&mut self, frame: &Frame, sender: Side) -> Result<()> {
        match frame.flags.control.then(|| Control::decode(&frame.body)).transpose()? {
            None | Some(Control::Retry | Control::Dropped { .. }) => self.write(frame),
            Some(failure) => Err(self.tell_of(failure, frame, sender)),
        }
    }

    /// Tells this end why the other failed, if it is listening, and gives that as an error.
    fn tell_of(&mut self, failure: Control, frame: &Frame, sender: Side) -> Error {
        let error = failure.to_error(sender);
        if self.0.has_begun() {
            // This end may speak only revision 1.
            let _ =
                self.write(&Frame { flags: frame.flags, body: failure.without_kind().encode() });
        }
        error
    }
}
