//! Which state is the right one, given what each node answered.

use std::io;

use driftless::Snapshot;
use serde::{Deserialize, Serialize};

use crate::machine::{Standing, require_no_clocks};

/// A hash of every record of a snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Digest(#[serde(with = "serde_bytes")] [u8; 32]);

impl Digest {
    /// An empty collection counts as none, as it does in a sync.
    pub(crate) fn of(snapshot: &Snapshot) -> io::Result<Self> {
        require_no_clocks(snapshot)?;
        let mut hasher = blake3::Hasher::new();
        for collection in snapshot.collections()? {
            let (name, status) = (collection.name(), collection.status()?);
            if status.needs_verify() || status.is_adopting() {
                let reason = format!("collection {name:?} is being adopted, or needs verifying");
                return Err(io::Error::other(reason));
            }
            if status.records() + status.tombstones() + status.quarantined() > 0 {
                // No name holds a NUL.
                hasher.update(name.as_bytes()).update(&[0]).update(&status.root().to_bytes());
            }
        }
        Ok(Self(hasher.finalize().into()))
    }
}

/// What a node says in a check.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub digest: Digest,
    pub standing: Standing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ruling {
    /// A majority holds this state, and not by being copied from a minority.
    Confirmed(Digest),
    /// Too few hold this state to confirm it, but only nodes that are known to be wrong deny it.
    Undisputed(Digest),
    Disputed,
}

impl Ruling {
    /// `voters` has one item for each, which is empty if it gave no answer.
    pub(crate) fn of(voters: &[Option<Answer>]) -> Self {
        let answers = || voters.iter().flatten();
        let is_witness = |answer: &&Answer| answer.standing == Standing::Witness;
        // An absent voter may be a witness, and may differ.
        let could_testify = answers().filter(is_witness).count() + voters.len() - answers().count();
        let is_confirmed = |digest: &Digest| {
            let holders = || answers().filter(|answer| answer.digest == *digest);
            let (count, witnesses) = (holders().count(), holders().filter(is_witness).count());
            count == voters.len() || (2 * count > voters.len() && 2 * witnesses > could_testify)
        };
        if let Some(digest) = answers().map(|answer| answer.digest).find(is_confirmed) {
            return Self::Confirmed(digest);
        }
        let mut credible = answers().filter(|answer| answer.standing != Standing::Odd);
        match credible.next() {
            Some(first) if credible.all(|other| other.digest == first.digest) => {
                Self::Undisputed(first.digest)
            }
            _ => Self::Disputed,
        }
    }

    pub(crate) fn confirmed(self) -> Option<Digest> {
        if let Self::Confirmed(digest) = self { Some(digest) } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A letter is a state. A capital is a witness's, and `!` marks a node as odd. `-` is absent.
    fn rule(voters: &str) -> String {
        let answer = |word: &str| {
            let letter = word.bytes().next().filter(u8::is_ascii_alphabetic)?;
            let standing = match letter.is_ascii_uppercase() {
                _ if word.ends_with('!') => Standing::Odd,
                true => Standing::Witness,
                false => Standing::Copy,
            };
            Some(Answer { digest: Digest([letter.to_ascii_uppercase(); 32]), standing })
        };
        match Ruling::of(&voters.split(' ').map(answer).collect::<Vec<_>>()) {
            Ruling::Confirmed(digest) => format!("confirmed {}", char::from(digest.0[0])),
            Ruling::Undisputed(digest) => format!("undisputed {}", char::from(digest.0[0])),
            Ruling::Disputed => "disputed".into(),
        }
    }

    #[test]
    fn each_case_gets_its_ruling() {
        for (voters, due, case) in [
            ("A", "confirmed A", "a lone voter"),
            ("A A A", "confirmed A", "all agree"),
            ("B A A", "confirmed A", "the first is the odd one"),
            ("A A -", "confirmed A", "a majority needs nobody else"),
            ("A A A B -", "confirmed A", "three of five"),
            ("A B -", "disputed", "one against one"),
            ("A B C", "disputed", "all differ"),
            ("A A B B", "disputed", "half is no majority"),
            ("A A B - -", "disputed", "the absent might outvote them"),
            ("A - -", "undisputed A", "nobody else answered"),
            ("A b! -", "undisputed A", "only a known liar denies it"),
            ("a! - -", "disputed", "only a known liar is left"),
            ("A a -", "undisputed A", "a copy confirms nothing"),
            ("A a B", "disputed", "a copy outvotes nobody"),
            ("B a a", "disputed", "nor is a majority of copies outvoted"),
            ("A a b!", "confirmed A", "no witness is left to deny it"),
            ("a a -", "undisputed A", "copies whose source is gone"),
            ("a a! a", "confirmed A", "all agree, whatever their past"),
            ("- - -", "disputed", "nobody answered"),
        ] {
            assert_eq!(rule(voters), due, "{case}");
        }
    }
}
