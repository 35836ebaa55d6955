//! Of the users that are probably right, each run takes the next few, and goes on where the last one stopped.

use std::collections::BTreeMap;

#[derive(Default)]
pub(crate) struct RoundRobin {
    cursor: String,
    most: usize,
    /// The users for this run, each with their account's place. Those up to the cursor sort last.
    chosen: BTreeMap<(bool, String), Option<usize>>,
}

impl RoundRobin {
    pub fn after(cursor: &str, most: usize) -> Self {
        Self { cursor: cursor.to_owned(), most, chosen: BTreeMap::new() }
    }

    pub(super) fn offer(&mut self, user: String, owner: Option<usize>) {
        self.chosen.insert((user <= self.cursor, user), owner);
        if self.chosen.len() > self.most {
            self.chosen.pop_last();
        }
    }

    pub fn chosen(self) -> Vec<(String, Option<usize>)> {
        self.chosen.into_iter().map(|((_, user), owner)| (user, owner)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_goes_on_behind_the_cursor_and_wraps_around() {
        let mut round_robin = RoundRobin::after("c", 3);
        for user in ["e", "a", "c", "d", "b"] {
            round_robin.offer(user.to_owned(), None);
        }
        assert_eq!(round_robin.chosen().into_iter().map(|(user, _)| user).collect::<Vec<_>>(), ["d", "e", "a"]);
    }
}
