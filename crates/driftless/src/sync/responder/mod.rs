//! The side that follows: it answers the hello, and then one command after another.

mod orders;
mod pass;

use std::sync::Arc;
use std::time::SystemTime;

use super::catalog::{Catalog, counterpart};
use super::messages::{Command, Greeting, Hello, Open, Opened, Ready};
use super::options::Rules;
use super::party::Party;
use super::wire::Name;
use super::{Channel, ServeOptions, Served, Strategy};
use crate::error::{Attempt, Error, Side, Stop};
use crate::scope::Scope;
use crate::store::{MirrorWatch, Store};

struct Responder<'a> {
    store: &'a Arc<Store>,
    channel: &'a mut Channel,
    options: &'a ServeOptions,
    rules: Rules,
    scope: Scope,
    mirror: Option<Arc<MirrorWatch>>,
    /// The collection that is open.
    party: Option<Party>,
    pass: Option<pass::Pass>,
    repaired: u64,
}

pub(super) async fn respond(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &ServeOptions,
    hello: Hello,
) -> Attempt<Served> {
    let Hello { rules, catalog: theirs, only } = hello;
    let scope = channel.receive_scope().await?.intersection(&options.scope);
    rules.check()?;
    let mut responder = Responder {
        store,
        channel,
        options,
        rules,
        scope,
        mirror: None,
        party: None,
        pass: None,
        repaired: 0,
    };
    let heard = store.options.now();
    responder.mirror = (rules.mirror && responder.receives()).then(|| store.watch_for_mirror());
    let catalog = Catalog::read(store, &responder.scope, &rules)?;
    if !rules.dry_run {
        store.flush()?;
    }
    if catalog.hash() == theirs {
        responder.channel.send(&Greeting::Equal).await?;
        responder.channel.end_turn().await;
        return Ok(Served { strategy: Some(Strategy::None), in_sync: true, ..Served::default() });
    }
    let is_ours = |open: &Open| {
        catalog
            .only()
            .is_some_and(|ours| ours.name == open.name.0 && ours.settings.shape() == open.shape)
    };
    let mut step = match only.filter(is_ours) {
        Some(open) => {
            responder.channel.send(&Greeting::Only).await?;
            responder.open(open, heard).await.map(|()| None)
        }
        None => catalog.offer(responder.channel, responder.dropped()).await.map(|()| None),
    };
    loop {
        match step {
            Ok(None) => {}
            Ok(Some(served)) => return Ok(served),
            Err(Stop::Retry) => {
                responder.pass = None;
                responder.channel.abandon_pass(false).await?;
            }
            Err(failed) => return Err(failed),
        }
        step = responder.obey(&catalog).await;
    }
}

impl Responder<'_> {
    fn may_write(&self) -> bool {
        !self.options.read_only && !self.rules.dry_run
    }

    fn receives(&self) -> bool {
        self.may_write() && self.rules.receives(Side::Peer)
    }

    fn dropped(&self) -> Vec<String> {
        self.store.dropped_names().into_iter().filter(|name| self.scope.contains(name)).collect()
    }

    /// Carries out one command. The last gives the result.
    async fn obey(&mut self, catalog: &Catalog) -> Attempt<Option<Served>> {
        let command = self.channel.receive().await?;
        let heard = self.store.options.now();
        match command {
            Command::List => catalog.answer_list(self.channel, self.dropped()).await?,
            Command::Open(open) => self.open(open, heard).await?,
            Command::Begin(begin) => self.begin(begin, heard).await?,
            Command::Run(strategy) => self.run(strategy).await?,
            Command::Revisit => self.revisit().await?,
            Command::Settle { close } => self.settle(close).await.map_err(Stop::into_error)?,
            Command::Bye { in_sync, strategy } => {
                return Ok(Some(Served {
                    strategy: Some(strategy),
                    in_sync,
                    repaired: self.repaired,
                    ..Served::default()
                }));
            }
        }
        Ok(None)
    }

    async fn open(&mut self, open: Open, heard: SystemTime) -> Attempt<()> {
        let Open { name: Name(name), shape, clock, ladder, begin } = open;
        (self.party, self.pass) = (None, None);
        if !self.scope.contains(&name) {
            return self.channel.send(&Opened::Withheld).await;
        } else if self.rules.receives(Side::Peer) && self.store.was_dropped(&name) {
            return self.channel.send(&Opened::Dropped).await;
        }
        let tracked = counterpart(self.store, &name, shape, self.receives())?;
        let mut party =
            Party::new(self.store, tracked, self.rules, self.receives(), self.mirror.clone());
        party.check_clock(clock)?;
        let ready = Ready {
            clock: party.tracked.clock.highest(),
            shared_below: party.events.shared_below(&ladder),
            records: party.tracked.totals(self.rules.partitions()).records(),
            read_only: self.options.read_only,
            merges: party.tracked.hooks.read().merges(),
        };
        party.share_below(ready.shared_below);
        self.channel.send(&Opened::Ready(ready)).await?;
        party.send_events(self.channel).await?;
        self.party = Some(party);
        self.begin(begin, heard).await
    }
}

fn out_of_order() -> Error {
    Error::protocol("a command out of order")
}
