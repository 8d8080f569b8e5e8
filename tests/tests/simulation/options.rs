//! Every option of a sync, a server and a hook, as plain data that the model can read.
//!
//! Each struct has a field for each setter of its counterpart, which the compiler checks against
//! the library's source. The model takes these structs apart field by field, so a new option does
//! not compile until the model has been taught what it means.

use driftless::{Direction, Link, Side, StalePolicy, Strategy};

use crate::history::{Key, Table};

const fn starts_with(text: &[u8], at: usize, word: &[u8]) -> bool {
    let mut done = 0;
    while done < word.len() && at + done < text.len() && text[at + done] == word[done] {
        done += 1;
    }
    done == word.len()
}

const fn find(text: &[u8], mut at: usize, word: &[u8]) -> usize {
    while at < text.len() && !starts_with(text, at, word) {
        at += 1;
    }
    at
}

/// Whether `names` has every method that takes `self` by value in the block that `header` opens.
const fn names_every_setter(source: &str, header: &str, names: &[&str]) -> bool {
    const METHOD: &[u8] = b"pub fn ";
    let text = source.as_bytes();
    let mut at = find(text, 0, header.as_bytes());
    let (end, mut setters) = (find(text, at, b"\n}"), 0);
    loop {
        at = find(text, at, METHOD) + METHOD.len();
        if at > end {
            return setters == names.len();
        }
        let parameters = find(text, at, b"(");
        if starts_with(text, parameters, b"(&self") {
            continue;
        }
        let mut name = 0;
        while name < names.len()
            && !(names[name].len() == parameters - at
                && starts_with(text, at, names[name].as_bytes()))
        {
            name += 1;
        }
        if name == names.len() {
            return false;
        }
        setters += 1;
    }
}

macro_rules! options {
    ($(#[$doc:meta])* $name:ident for $real:literal in $file:literal {
        $($(#[$field_doc:meta])* $field:ident: $kind:ty,)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
        pub(crate) struct $name {
            $($(#[$field_doc])* pub $field: $kind,)*
        }

        const _: () = assert!(
            names_every_setter(
                include_str!(concat!("../../../crates/driftless/src/", $file)),
                concat!("\nimpl ", $real, " {"),
                &[$(stringify!($field)),*],
            ),
            concat!("teach the simulation's model every option of ", $real),
        );

        /// Shows only what is not the default.
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut set = f.debug_struct(stringify!($name));
                $(if self.$field != Self::default().$field {
                    set.field(stringify!($field), &self.$field);
                })*
                set.finish()
            }
        }

        impl $name {
            /// Each copy of it that has one more option at its default.
            pub(crate) fn simpler(self) -> impl Iterator<Item = Self> {
                let all = [$(Self { $field: Self::default().$field, ..self }),*];
                all.into_iter().filter(move |simpler| *simpler != self)
            }
        }
    };
}

options! {
    /// What the client asks for.
    Request for "SyncOptions" in "sync/options.rs" {
        direction: Direction,
        mirror: bool,
        snapshot: bool,
        force: bool,
        prefer: Option<Side>,
        dry_run: bool,
        stale: StalePolicy,
        strategy: Option<Strategy>,
        link: Link,
        collections: Option<Table>,
        /// Only the half of the partitions in which this key lies.
        partitions: Option<Key>,
        peer_name: bool,
        on_notice: bool,
        /// The options are built the other way round, and then swapped.
        swapped: bool,
        /// It has no time, and is cancelled if the sync is cut.
        deadline: bool,
    }
}

options! {
    /// What the server allows.
    Serving for "ServeOptions" in "sync/options.rs" {
        read_only: bool,
        collections: Option<Table>,
        on_notice: bool,
        peer_name: bool,
        deadline: bool,
    }
}

options! {
    /// The hooks of one collection on one replica.
    HookSet for "Hooks" in "store/collection/hooks.rs" {
        /// It merges two values into their union.
        merge: bool,
        validator: Option<Validator>,
        observer: bool,
    }
}

/// A validator that refuses what [`is_distasteful`](crate::history::is_distasteful).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Validator {
    Lasting,
    /// It is taken away while it judges the first record that it refuses.
    Fleeting,
}

#[test]
fn an_option_that_the_model_lacks_is_noticed() {
    let source = "\nimpl A {\n pub fn one(mut self) pub fn get(&self) pub fn two(\n mut self)\n}";
    let check = |names: &[&str]| names_every_setter(source, "\nimpl A {", names);
    assert!(check(&["two", "one"]));
    assert!(!check(&["one"]) && !check(&["one", "tw"]) && !check(&["one", "two", "three"]));
}
