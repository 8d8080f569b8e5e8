//! The server's side: it answers one command after another, about one collection.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::lookup;
use super::messages::{Command, Hashes, KeyList, MAX_KEYS, Open, Opened, Proof, Reply};
use super::uploads::Uploads;
use crate::error::{Attempt, Error, Result};
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Entry, Mode, Partitions, Place, Shape, Span, Spans, Stamp};
use crate::side::Side;
use crate::store::{Fetched, Outcome, Sender, Store, Tracked, Unavailable};
use crate::sync::{
    Channel, Name, Notice, NoticeKind, ServeOptions, Served, counterpart, destination,
};

struct Server<'a> {
    store: &'a Arc<Store>,
    channel: &'a mut Channel,
    options: &'a ServeOptions,
    name: String,
    shape: Shape,
    sender: Sender,
    stored: u64,
}

pub(crate) async fn answer(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &ServeOptions,
) -> Attempt<Served> {
    let Open { name: Name(name), shape } = channel.receive().await?;
    if !options.scope.contains(&name) {
        return Err(Error::invalid(format!("collection {name:?} is not served")).into());
    }
    let sender = Sender::new(store.cause(options.peer_name.as_deref()));
    let mut server = Server { store, channel, options, name, shape, sender, stored: 0 };
    store.catch_up()?;
    let records = server.collection()?.totals(Partitions::ALL).records();
    let read_only = server.is_read_only();
    server.channel.send(&Opened { records, read_only }).await?;
    loop {
        match server.channel.receive().await? {
            Command::Bye => return Ok(Served { repaired: server.stored, ..Served::default() }),
            Command::List { from } => server.list(from.into()).await?,
            Command::Hashes { bits } => server.match_hashes(bits).await?,
            Command::Keys => server.match_keys().await?,
            Command::Fetch => server.fetch().await?,
            Command::Send => server.take().await?,
        }
    }
}

impl Server<'_> {
    /// Looked up for each command, since others may create or drop it in between.
    fn collection(&self) -> Result<Arc<Tracked>> {
        counterpart(self.store, &self.name, self.shape)
    }

    async fn list(&mut self, start: u64) -> Attempt<()> {
        let mut positions = Vec::new();
        let rest = [Span { start, ..Span::ALL }];
        lookup::each_live(self.store, &self.collection()?, &rest, |place| {
            if positions.last() != Some(&Span::at(place.position)) {
                positions.push(Span::at(place.position));
            }
            let is_full = positions.len() == MAX_KEYS;
            Ok(if is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        self.channel.send_spans(&positions).await
    }

    async fn match_hashes(&mut self, bits: u8) -> Attempt<()> {
        let tracked = self.collection()?;
        let hashes = Hashes::receive(self.channel, tracked.hasher, bits).await?;
        let spans: Spans = hashes.positions().map(Span::at).collect();
        let (mut known, mut proof) = (vec![false; hashes.len()], Proof::new());
        lookup::each_live(self.store, &tracked, spans.as_slice(), |place| {
            if let Some(at) = hashes.find(&place.key) {
                known[at] = true;
                proof.add(&place.key);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        self.confirm(&known).await?;
        self.channel.send(&proof.finish()).await
    }

    async fn match_keys(&mut self) -> Attempt<()> {
        let tracked = self.collection()?;
        let (_, stamps) = self.look_up_keys(&tracked).await?;
        let is_live = |stamp: &Option<Stamp>| stamp.is_some_and(|stamp| stamp.is_live());
        self.confirm(&stamps.iter().map(is_live).collect::<Vec<_>>()).await
    }

    /// A client will not send what it is told is here, so a crash must not take that away.
    async fn confirm(&mut self, known: &[bool]) -> Attempt<()> {
        self.store.flush()?;
        self.channel.send_bits(known).await
    }

    async fn look_up_keys(
        &mut self,
        tracked: &Tracked,
    ) -> Attempt<(Vec<Place>, Vec<Option<Stamp>>)> {
        let (mut list, mut places) = (KeyList::default(), Vec::new());
        while let Some(key) = list.receive(self.channel).await? {
            places.push(tracked.hasher.place(&key));
        }
        let stamps = if tracked.data.is_placeholder() {
            vec![None; places.len()]
        } else {
            self.store.journal.stamps(tracked, &places.iter().collect::<Vec<_>>())?
        };
        Ok((places, stamps))
    }

    async fn fetch(&mut self) -> Attempt<()> {
        let tracked = self.collection()?;
        let (places, stamps) = self.look_up_keys(&tracked).await?;
        for (place, stamp) in places.into_iter().zip(stamps) {
            let Some(entry) = stamp.map(|stamp| Entry { place, stamp }) else {
                self.channel.send(&Reply::Absent).await?;
                continue;
            };
            let kind = match self.store.writer.fetch(&tracked, &entry, !self.is_read_only())? {
                Fetched::Record(_, Some(value)) => {
                    self.channel.send(&Reply::Value).await?;
                    self.channel.send_blob(&value).await?;
                    continue;
                }
                Fetched::Record(_, None) | Fetched::Withheld(Outcome::Superseded) => {
                    self.channel.send(&Reply::Absent).await?;
                    continue;
                }
                Fetched::Withheld(Outcome::TooLarge) => NoticeKind::TooLarge,
                Fetched::Withheld(_) => NoticeKind::Damaged,
            };
            self.tell(&entry.place.key, kind, Side::Local);
            self.channel.send(&Reply::Withheld(kind)).await?;
        }
        Ok(())
    }

    async fn take(&mut self) -> Attempt<()> {
        if self.is_read_only() || self.shape.mode != Mode::Content {
            return Err(Error::protocol("records that this side does not take").into());
        }
        let name = &self.name;
        let tracked = destination(self.store, name, self.shape)?.map_err(|unavailable| {
            Error::invalid(match unavailable {
                Unavailable::Dropped => {
                    format!("collection {name:?} was dropped here; create it again first")
                }
                Unavailable::Taken => {
                    format!("{name:?} is an untracked space here; create the collection first")
                }
            })
        })?;
        let (mut list, mut uploads) =
            (KeyList::default(), Uploads::new(self.store, &tracked, &self.sender));
        while let Some(key) = list.receive(self.channel).await? {
            uploads.push(&key, self.channel.receive_blob("a value", MAX_VALUE_BYTES).await?)?;
        }
        uploads.apply()?;
        self.store.flush()?;
        self.stored += uploads.stored;
        let mut left = Vec::new();
        for (number, place, kind) in uploads.left {
            self.tell(&place.key, kind, Side::Peer);
            left.push((number, kind));
        }
        self.channel.send(&uploads.stored).await?;
        self.channel.send_list(&left).await
    }

    fn is_read_only(&self) -> bool {
        self.options.read_only || self.store.engine().source.is_some()
    }

    fn tell(&self, key: &[u8], kind: NoticeKind, side: Side) {
        self.options.listener.tell(&Notice::new(&self.name, key, kind, side));
    }
}
