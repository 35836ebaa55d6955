//! The files that `init` makes. They are tried in a temporary folder, and then all are written, or none.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::fs::{Access, access};
use tempfile::TempDir;

use crate::config::Config;

pub struct Draft {
    /// The config file, by its absolute path.
    pub path: PathBuf,
    folder: PathBuf,
    scratch: TempDir,
    /// The name and the contents of each file that goes beside the config file.
    beside: Vec<(String, String)>,
}

impl Draft {
    pub fn new(named: &Path) -> Result<Self> {
        ensure!(
            !is_taken(named),
            "{0} already exists, and init never overwrites a file. Name a new one, as in `chatauth init --config \
             my-config.json`, or move {0} away first",
            named.display()
        );
        let path = std::path::absolute(named)?;
        let folder = path.parent().map(Path::to_owned).unwrap_or_default();
        // Where the secrets are meant to go, which also shows before any question that we may write there.
        let scratch = TempDir::with_prefix_in(".chatauth-init-", nearest_existing(&folder))
            .map_err(|error| anyhow!("cannot write to {}: {}", folder.display(), error.kind()))?;
        Ok(Self { path, folder, scratch, beside: Vec::new() })
    }

    /// A file that lasts only as long as the draft.
    pub fn temporary(&self, name: &str, contents: &str) -> Result<PathBuf> {
        let path = self.scratch.path().join(name);
        fs::write(&path, contents).with_context(|| format!("cannot write to {}", self.folder.display()))?;
        Ok(path)
    }

    /// Adds a file, and returns its name, which has a number in it if the plain one is taken.
    pub fn add(&mut self, stem: &str, extension: &str, contents: String) -> Result<String> {
        let (mut name, mut number) = (format!("{stem}.{extension}"), 1);
        while is_taken(&self.folder.join(&name)) || self.folder.join(&name) == self.path {
            number += 1;
            name = format!("{stem}-{number}.{extension}");
        }
        self.temporary(&name, &contents)?;
        self.beside.push((name.clone(), contents));
        Ok(name)
    }

    /// What the service would make of this config file, with the store's folder where it will be.
    pub fn load(&self, text: &str) -> Result<Config> {
        // The first cause is only the temporary file's name.
        let causes = |error: anyhow::Error| {
            let causes: Vec<String> = error.chain().map(ToString::to_string).collect();
            anyhow!(causes[usize::from(causes.len() > 1)..].join(": "))
        };
        let mut config = Config::load(Some(&self.temporary("config.json", text)?)).map_err(causes)?;
        let store = &config.store.path;
        config.store.path = self.folder.join(store.strip_prefix(self.scratch.path()).unwrap_or(store));
        let existing = nearest_existing(&config.store.path);
        ensure!(
            existing.is_dir() && access(existing, Access::WRITE_OK).is_ok(),
            "the store cannot go in {}: {} is not a folder that you can write to; name another with --store",
            config.store.path.display(),
            existing.display()
        );
        Ok(config)
    }

    /// Writes the config file last, so that it never names a missing file. Returns the paths, that one first.
    pub fn commit(self, text: &str, store: &Path) -> Result<Vec<PathBuf>> {
        let mut files: Vec<_> = self.beside.iter().map(|(name, text)| (self.folder.join(name), &**text)).collect();
        files.push((self.path.clone(), text));
        let mut made = Vec::new();
        if let Err(error) = self.write(&files, store, &mut made) {
            for path in made.iter().rev() {
                let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
            }
            return Err(error).with_context(|| format!("cannot write to {}", self.folder.display()));
        }
        files.rotate_right(1);
        Ok(files.into_iter().map(|(path, _)| path).collect())
    }

    fn write(&self, files: &[(PathBuf, &str)], store: &Path, made: &mut Vec<PathBuf>) -> io::Result<()> {
        for folder in self.folder.ancestors().collect::<Vec<_>>().into_iter().rev() {
            if !is_taken(folder) {
                fs::create_dir(folder)?;
                made.push(folder.to_owned());
            }
        }
        for (path, text) in files {
            let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
            made.push(path.clone());
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
        }
        // The service runs as the user who owns the store, and could not read root's files.
        if let Ok(owner) = fs::metadata(store)
            && rustix::process::geteuid().is_root()
            && owner.uid() != 0
        {
            made.iter().try_for_each(|path| lchown(path, Some(owner.uid()), Some(owner.gid())))?;
        }
        File::open(&self.folder)?.sync_all()
    }
}

/// A symlink that leads nowhere has taken its name too.
fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn nearest_existing(path: &Path) -> &Path {
    path.ancestors().find(|path| is_taken(path)).unwrap_or(path)
}
