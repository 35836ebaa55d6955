//! A snapshot is a read-only transaction with a cursor on each table.

use std::time::Duration;

use async_trait::async_trait;
use chatauth_model::Unavailable;

use super::pool::{Checkout, Trouble};
use super::rows::{self, select_accounts, select_consumers, select_records, select_tokens};
use crate::{RecordRow, Row, Snapshot};

const DEADLINE: Duration = Duration::from_secs(20);

type Table = (&'static str, fn(&tokio_postgres::Row) -> Result<Row, Unavailable>);

const TABLES: [Table; 3] = [
    (select_accounts!("ORDER BY id"), |row| Ok(Row::Account(rows::account(row)?.into()))),
    (select_consumers!("ORDER BY name"), |row| Ok(Row::Consumer(rows::consumer(row)?.into()))),
    (select_tokens!("ORDER BY digest"), |row| Ok(Row::Token(rows::token(row)?.into()))),
];
const RECORDS: &str = select_records!("WHERE exported ORDER BY kind, key");

/// Its connection is never settled, so dropping it ends the transaction.
pub struct PostgresSnapshot {
    connection: Checkout,
    table: usize,
}

impl PostgresSnapshot {
    pub async fn begin(connection: Checkout) -> Result<Self, Trouble> {
        let cursors = TABLES
            .iter()
            .map(|(query, _)| *query)
            .chain([RECORDS])
            .enumerate()
            .map(|(number, query)| format!("DECLARE rows{number} NO SCROLL CURSOR FOR {query}"));
        // The reader may be slow, but one that has gone must not hold back vacuum for good.
        let begin =
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = '10min'";
        connection
            .batch_execute(&format!("{begin}; {}", cursors.collect::<Vec<_>>().join("; ")))
            .await
            .map_err(Trouble::Driver)?;
        Ok(Self { connection, table: 0 })
    }

    async fn fetch(&self, cursor: usize) -> Result<Vec<tokio_postgres::Row>, Unavailable> {
        let fetch = format!("FETCH 500 FROM rows{cursor}");
        Ok(tokio::time::timeout(DEADLINE, self.connection.query(&fetch, &[])).await.map_err(|_| Trouble::Silent)??)
    }
}

#[async_trait]
impl Snapshot for PostgresSnapshot {
    async fn next(&mut self) -> Result<Vec<Row>, Unavailable> {
        while let Some((_, read)) = TABLES.get(self.table) {
            let page = self.fetch(self.table).await?;
            if !page.is_empty() {
                return page.iter().map(read).collect();
            }
            self.table += 1;
        }
        Ok(Vec::new())
    }

    async fn next_records(&mut self) -> Result<Vec<RecordRow>, Unavailable> {
        self.fetch(TABLES.len()).await?.iter().map(rows::record).collect()
    }
}
