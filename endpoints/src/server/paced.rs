//! Hands actix-web a connection's bytes no faster than it answers. By itself it reads and answers thousands of requests
//! at a time, and keeps the answers in memory for a client that never reads them.

use std::cell::Cell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, BufReader, ReadBuf};
use tokio::sync::Semaphore;

use super::Stream;

const BUFFER: usize = 2048;

/// What the request under way tells its connection.
pub struct Flow {
    pub is_answering: Cell<bool>,
    /// The handler waits for more of the body.
    pub wants_body: Cell<bool>,
    pub large_bodies: Arc<Semaphore>,
    /// The connection, while it has stopped reading.
    reader: Cell<Option<Waker>>,
}

impl Flow {
    pub fn new(large_bodies: &Arc<Semaphore>) -> Rc<Self> {
        let large_bodies = Arc::clone(large_bodies);
        Rc::new(Self { is_answering: false.into(), wants_body: false.into(), large_bodies, reader: None.into() })
    }

    /// A handler that runs in a task of its own must wake the connection.
    pub fn ask_for_body(&self, handler: &Waker) {
        self.wants_body.set(true);
        self.reader.take().filter(|reader| !reader.will_wake(handler)).into_iter().for_each(Waker::wake);
    }
}

/// actix-web reads until a read is pending, then works, and then flushes. So reading stops after each piece, and a
/// flush that succeeds lets it go on.
pub struct Paced {
    stream: BufReader<Box<dyn Stream>>,
    pub flow: Rc<Flow>,
    has_just_read: bool,
    has_unsent: bool,
    /// A read was refused, so nothing else will wake the connection for more bytes.
    is_parked: bool,
}

impl Paced {
    pub(super) fn new(stream: Box<dyn Stream>, flow: Rc<Flow>) -> Self {
        let stream = BufReader::with_capacity(BUFFER, stream);
        Self { stream, flow, has_just_read: false, has_unsent: false, is_parked: false }
    }

    fn may_read(&self) -> bool {
        !self.has_unsent && (!self.flow.is_answering.get() || self.flow.wants_body.get())
    }
}

/// Each request's head ends in an empty line, so a piece that ends at the second holds few requests.
fn piece(bytes: &[u8]) -> &[u8] {
    let ends = (1..bytes.len()).filter(|&at| bytes[at] == b'\n');
    let mut empty_lines = ends.filter(|&at| matches!(bytes[..at], [.., b'\n'] | [.., b'\n', b'\r']));
    empty_lines.nth(1).map_or(bytes, |at| &bytes[..=at])
}

impl AsyncRead for Paced {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if std::mem::take(&mut self.has_just_read) || !self.may_read() {
            self.is_parked = true;
            self.flow.reader.set(Some(context.waker().clone()));
            return Poll::Pending;
        }
        self.is_parked = false;
        let bytes = ready!(Pin::new(&mut self.stream).poll_fill_buf(context))?;
        let piece = piece(&bytes[..bytes.len().min(out.remaining())]);
        out.put_slice(piece);
        let length = piece.len();
        Pin::new(&mut self.stream).consume(length);
        self.has_just_read = true;
        self.flow.wants_body.set(false);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Paced {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.has_unsent = true;
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        self.has_unsent = false;
        if self.is_parked && self.may_read() {
            self.is_parked = false;
            // This asks the socket to wake us, if it has nothing yet.
            if Pin::new(&mut self.stream).poll_fill_buf(context)?.is_ready() {
                context.waker().wake_by_ref();
            }
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_piece_ends_with_the_second_head_however_lines_end() {
        assert_eq!(super::piece(b"A\r\nB\r\n\r\n{}"), b"A\r\nB\r\n\r\n{}");
        assert_eq!(super::piece(b"A\r\n\r\nB\r\n\r\nC\r\n\r\n"), b"A\r\n\r\nB\r\n\r\n");
        assert_eq!(super::piece(b"A\n\nB\r\n\nC\n\n"), b"A\n\nB\r\n\n");
    }
}
