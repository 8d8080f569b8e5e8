//! The side that follows: it answers the hello, and then one command after another.

mod orders;
mod pass;

use std::sync::Arc;
use std::time::SystemTime;

use self::orders::Orders;
use super::options::ServeOptions;
use super::protocol::inventory::Inventory;
use super::protocol::messages::{Command, Greeting, Hello, MAX_ANNOUNCED, Open, Opened, Ready};
use super::repair::transfer::sort_by_key;
use super::repair::{Participant, Permissions, counterpart, destination};
use super::report::Served;
use super::strategy::Strategy;
use super::wire::{Channel, Control, Name, Revision};
use crate::error::{Attempt, Error, Result, Stop};
use crate::record::{LogIndex, Shape};
use crate::scope::Scope;
use crate::side::Side;
use crate::store::{Store, Tracked, Unavailable};

struct Responder<'a> {
    channel: &'a mut Channel,
    options: &'a ServeOptions,
    permissions: Permissions,
    scope: Scope,
    inventory: Inventory,
    /// The collection that is open.
    participant: Option<Participant>,
    pass: Option<pass::Pass>,
    repaired: u64,
}

pub(crate) async fn respond(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &ServeOptions,
    hello: Hello,
) -> Attempt<Served> {
    let scope = channel.receive_scope().await?.intersection(&options.scope);
    hello.rules.check()?;
    let heard = store.clock.system_time();
    let cause = store.cause(options.peer_name.as_deref());
    let permissions =
        Permissions::new(store, hello.rules, &scope, Side::Peer, options.read_only, cause)?;
    let store = &permissions.store;
    let inventory = Inventory::read(store, &scope, &hello.rules)?;
    let mut responder = Responder {
        channel,
        options,
        permissions,
        scope,
        inventory,
        participant: None,
        pass: None,
        repaired: 0,
    };
    let mut step = responder.greet(hello, heard).await;
    loop {
        match step {
            Ok(Some(served)) => return Ok(served),
            Ok(None) => {}
            Err(stop) => responder.recover(stop).await?,
        }
        step = responder.obey().await;
    }
}

impl Responder<'_> {
    /// Gives the result if the conversation ends here.
    async fn greet(&mut self, hello: Hello, heard: SystemTime) -> Attempt<Option<Served>> {
        if self.channel.was_offered_revision() {
            self.channel.revise();
            let clock = self.inventory.announced_clock(&self.permissions.store);
            self.channel.send(&Greeting::Revised { clock }).await?;
            if hello.rules.snapshot {
                self.channel.send(&self.permissions.store.log_index()?).await?;
            }
            let cause = &self.permissions.cause;
            if cause.is_kept() && self.permissions.receives() {
                self.channel.send(&Greeting::Keeping { id: cause.id() }).await?;
            }
        }
        let is_ours = |open: &Open| {
            let only = self.inventory.only();
            only.is_some_and(|ours| ours.name == open.name.0 && ours.settings.shape() == open.shape)
        };
        let is_equal = self.inventory.hash() == hello.inventory;
        let only = hello.only.filter(|open| !is_equal && is_ours(open));
        // What the peer acts on must not be lost here in a crash. In revision 2 it acts on an open
        // collection only after an answer that has its own flush.
        if !hello.rules.dry_run && (only.is_none() || self.channel.revision() == Revision::First) {
            self.permissions.store.flush()?;
        }
        if is_equal {
            self.channel.send(&Greeting::Equal).await?;
            if self.channel.revision() == Revision::First {
                self.channel.end_turn().await;
                return Ok(Some(self.conclude(true, Strategy::None)?));
            }
        } else if let Some(open) = only {
            self.channel.send(&Greeting::Only).await?;
            self.open(open, heard).await?;
        } else {
            let dropped = self.dropped();
            self.inventory.offer(self.channel, dropped).await?;
        }
        Ok(None)
    }

    /// Goes back to awaiting a command, if only a pass or one collection was lost.
    async fn recover(&mut self, stop: Stop) -> Result<()> {
        self.pass = None;
        let can_say_dropped = self.channel.revision() >= Revision::Second;
        let reason = match stop {
            Stop::Retry => Control::Retry,
            Stop::Failed(Error::UnknownCollection { collection }) if can_say_dropped => {
                Control::Dropped { collection }
            }
            Stop::Failed(error) => return Err(error),
        };
        if self.permissions.may_write() {
            // Some of a turn's records may have been applied.
            self.permissions.store.flush()?;
        }
        self.channel.give_up(&reason).await
    }

    fn dropped(&self) -> Vec<String> {
        let names = self.permissions.store.catalog.dropped_names();
        names.into_iter().filter(|name| self.scope.contains(name)).collect()
    }

    /// Carries out one command. The last gives the result.
    async fn obey(&mut self) -> Attempt<Option<Served>> {
        let command = self.channel.receive().await?;
        let heard = self.permissions.store.clock.system_time();
        match command {
            Command::List => {
                let dropped = self.dropped();
                self.inventory.answer_list(self.channel, dropped).await?;
            }
            Command::Announce => self.hear_announcement().await?,
            Command::Open(open) => self.open(open, heard).await?,
            Command::Begin(begin) => self.begin(begin, heard).await?,
            Command::Run(strategy) => self.run(strategy).await?,
            Command::Recheck => self.recheck().await?,
            Command::Repair { close } => self.repair(close).await?,
            Command::Install { log_index } => self.install(log_index.as_ref()).await?,
            Command::Bye { in_sync, strategy } => {
                if self.channel.revision() >= Revision::Second {
                    self.permissions.hear_clock(self.channel.receive().await?)?;
                }
                return Ok(Some(self.conclude(in_sync, strategy)?));
            }
        }
        Ok(None)
    }

    async fn install(&mut self, log_index: Option<&LogIndex>) -> Attempt<()> {
        (self.participant, self.pass) = (None, None);
        let install = self.permissions.install.take().ok_or_else(out_of_order)?;
        // Nothing is to be written to the snapshot that the install has released.
        self.permissions.read_only = true;
        install.commit(log_index)?;
        // Before the answer, after which the peer may begin the next.
        drop(install);
        self.channel.send(&true).await
    }

    async fn hear_announcement(&mut self) -> Attempt<()> {
        let names: Vec<Name> = self.channel.receive_list("new collections", MAX_ANNOUNCED).await?;
        let names = names.iter().map(|name| name.0.as_str());
        let served = names.filter(|name| self.permissions.applies() && self.scope.contains(name));
        Ok(self.permissions.store.catalog.prepare_for_peer(served.collect())?)
    }

    fn conclude(&self, in_sync: bool, strategy: Strategy) -> Result<Served> {
        if in_sync {
            self.inventory
                .collections()
                .try_for_each(|tracked| self.permissions.end_delivery(tracked))?;
        }
        Ok(Served {
            strategy: Some(strategy),
            in_sync,
            repaired: self.repaired,
            ..Served::default()
        })
    }

    async fn open(&mut self, open: Open, heard: SystemTime) -> Attempt<()> {
        let Open { name: Name(name), shape, clock, purges, begin } = open;
        (self.participant, self.pass) = (None, None);
        let mut participant = match self.find(&name, shape)? {
            Ok(tracked) => Participant::new(&self.permissions, tracked),
            Err(refusal) => return self.channel.send(&refusal).await,
        };
        participant.hear_clock(clock)?;
        let ready = Ready {
            clock: participant.tracked.clock.highest(),
            shared_below: participant.purges(Side::Local).events.shared_below(&purges),
            records: participant.tracked.totals(self.permissions.rules.partitions()).records(),
            read_only: self.permissions.read_only,
            merges: participant.tracked.hooks().merge.is_some(),
        };
        participant.agree_below(ready.shared_below);
        self.channel.send(&Opened::Ready(ready)).await?;
        participant.send_purges(self.channel).await?;
        self.participant = Some(participant);
        self.begin(begin, heard).await
    }

    /// The collection that the initiator names, or the answer that says why it is left alone.
    fn find(&self, name: &str, shape: Shape) -> Result<Result<Arc<Tracked>, Opened>> {
        let Permissions { store, rules, .. } = &self.permissions;
        let went_meanwhile =
            self.inventory.get(name).is_some_and(|listed| listed.data.is_dropped());
        Ok(if !self.scope.contains(name) {
            Err(Opened::Withheld)
        } else if went_meanwhile || (rules.receives(Side::Peer) && store.catalog.was_dropped(name))
        {
            Err(Opened::Dropped)
        } else if let Some(listed) = self.inventory.get(name) {
            listed.settings.shape().require(shape, name, "on the peer")?;
            listed.require_trusted().map(|()| Ok(Arc::clone(listed)))?
        } else if self.permissions.applies() {
            destination(store, name, shape)?.map_err(|unavailable| match unavailable {
                Unavailable::Dropped => Opened::Dropped,
                Unavailable::Taken => Opened::Withheld,
            })
        } else {
            Ok(counterpart(store, name, shape)?)
        })
    }

    async fn repair(&mut self, close: bool) -> Attempt<()> {
        let participant = self.participant.as_mut().ok_or_else(out_of_order)?;
        let mut offers = self.pass.take().map(|pass| pass.view.into_aside()).unwrap_or_default();
        sort_by_key(&mut offers);
        let listener = &self.options.listener;
        Orders::new(self.channel, participant, listener, &mut self.repaired, &offers)
            .run(close)
            .await
    }
}

fn out_of_order() -> Error {
    Error::protocol("a command out of order")
}
