//! Sync's own thread, which starts when it is first needed.

use std::rc::Rc;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use chatauth_identity::Unavailable;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{LocalSet, spawn_local};

use crate::context::Context;
use crate::engine::Engine;

const NICENESS: i32 = 8;

type Task = Box<dyn FnOnce(Rc<Engine>) + Send>;
type Running = (mpsc::UnboundedSender<Task>, JoinHandle<()>);

pub(crate) struct Thread {
    context: Arc<Context>,
    running: OnceLock<Result<Running, Unavailable>>,
}

impl Thread {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, running: OnceLock::new() }
    }

    /// Starts `work` at once. It runs to its end, whether or not the result is awaited.
    pub fn run<T, F, W>(&self, work: W) -> impl Future<Output = Result<T, Unavailable>> + use<T, F, W>
    where
        T: Send + 'static,
        F: Future<Output = T> + 'static,
        W: FnOnce(Rc<Engine>) -> F + Send + 'static,
    {
        let (reply, result) = oneshot::channel();
        let task: Task = Box::new(|engine| drop(spawn_local(async { drop(reply.send(work(engine).await)) })));
        let sent = self
            .running
            .get_or_init(|| self.start())
            .as_ref()
            .map(|(tasks, _)| drop(tasks.send(task)))
            .map_err(Clone::clone);
        async {
            sent?;
            result.await.map_err(|_| Unavailable::new("sync has stopped; see the log"))
        }
    }

    fn start(&self) -> Result<Running, Unavailable> {
        let (context, (sender, tasks)) = (Arc::clone(&self.context), mpsc::unbounded_channel());
        let thread = std::thread::Builder::new().name("sync".to_owned()).spawn(move || {
            // On Linux this concerns the one thread. Logins come first when the processors are busy.
            let _ = rustix::process::nice(NICENESS);
            if let Err(cause) = serve(context, tasks) {
                tracing::error!(cause, "sync cannot start");
            }
        });
        Ok((sender, thread.map_err(Unavailable::new)?))
    }
}

fn serve(context: Arc<Context>, mut tasks: mpsc::UnboundedReceiver<Task>) -> Result<(), String> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string())?;
    let outcome = LocalSet::new().block_on(&runtime, async {
        let engine = Rc::new(Engine::new(context)?);
        for session in engine.tinode.iter().chain(&engine.nodes).map(Rc::clone) {
            spawn_local(async move { session.keep_alive().await });
        }
        while let Some(task) = tasks.recv().await {
            task(Rc::clone(&engine));
        }
        Ok(())
    });
    // A name lookup may hang.
    runtime.shutdown_background();
    outcome
}

/// The store closes only once the thread has let go of it.
impl Drop for Thread {
    fn drop(&mut self) {
        if let Some(Ok((tasks, thread))) = self.running.take() {
            drop(tasks);
            let _ = thread.join();
        }
    }
}
