//! Chooses the built UI to embed: the folder in `CTXSTORE_BROWSER_DIST`, else `dist/` unless it is
//! older than the sources, else a fresh build by npm in `OUT_DIR`.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::SystemTime;
use std::{env, fs, io};

const PREBUILT: &str = "CTXSTORE_BROWSER_DIST";
const LOCK_FILE: &str = "package-lock.json";
const SOURCES: [&str; 5] = ["ui", "package.json", LOCK_FILE, "tsconfig.json", "vite.config.ts"];

fn main() -> ExitCode {
    match embed() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: cannot build the web UI: {error}");
            ExitCode::FAILURE
        }
    }
}

fn embed() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let folder = built_files(&out)?;
    if !folder.join("index.html").is_file() {
        return Err(io::Error::other(format!("{} holds no index.html", folder.display())));
    }
    let folder = folder.canonicalize()?;
    let code = format!("#[derive(rust_embed::Embed)]\n#[folder = {folder:?}]\nstruct Files;\n");
    fs::write(out.join("files.rs"), code)
}

fn built_files(out: &Path) -> io::Result<PathBuf> {
    println!("cargo::rerun-if-env-changed={PREBUILT}");
    if let Some(folder) = env::var_os(PREBUILT).filter(|value| !value.is_empty()) {
        return Ok(watched(folder));
    }
    // The packaged crate has the built files in place of the sources.
    if !Path::new("ui").exists() {
        let missing = "the crate lacks dist/: run `npm ci && npm run build` in browser/ before packaging";
        return Some(watched("dist")).filter(|dist| dist.exists()).ok_or_else(|| io::Error::other(missing));
    }
    let mut changed = SystemTime::UNIX_EPOCH;
    for source in SOURCES {
        changed = changed.max(last_change(&watched(source))?);
    }
    if last_change(Path::new("dist/index.html")).is_ok_and(|built| built >= changed) {
        return Ok(watched("dist"));
    }
    build_in(&out.join("npm"))
}

fn watched(path: impl Into<PathBuf>) -> PathBuf {
    let path = path.into();
    println!("cargo::rerun-if-changed={}", path.display());
    path
}

fn last_change(path: &Path) -> io::Result<SystemTime> {
    let mut latest = fs::metadata(path)?.modified()?;
    if path.is_dir() {
        for entry in fs::read_dir(path)? {
            latest = latest.max(last_change(&entry?.path())?);
        }
    }
    Ok(latest)
}

/// Builds from a copy, because a build script must leave the source folder as it is.
fn build_in(work: &Path) -> io::Result<PathBuf> {
    if work.join("ui").exists() {
        fs::remove_dir_all(work.join("ui"))?;
    }
    fs::create_dir_all(work)?;
    for source in SOURCES {
        copy(Path::new(source), &work.join(source))?;
    }
    let installed = work.join("node_modules/.installed-lock");
    if fs::read(&installed).ok() != Some(fs::read(LOCK_FILE)?) {
        npm(work, &["ci", "--omit=dev", "--ignore-scripts", "--no-audit", "--no-fund"])?;
        fs::copy(LOCK_FILE, installed)?;
    }
    npm(work, &["run", "build"])?;
    Ok(work.join("dist"))
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        copy(&entry.path(), &to.join(entry.file_name()))?;
    }
    Ok(())
}

fn npm(folder: &Path, arguments: &[&str]) -> io::Result<()> {
    let program = if cfg!(windows) { "npm.cmd" } else { "npm" };
    let mut command = Command::new(program);
    // Cargo reads this script's standard output as instructions.
    command.args(arguments).current_dir(folder).stdin(Stdio::null()).stdout(io::stderr());
    let cause = match command.status() {
        Ok(status) if status.success() => return Ok(()),
        Ok(_) => format!("`npm {}` failed", arguments.join(" ")),
        Err(error) => format!("npm did not start ({error})"),
    };
    Err(io::Error::other(format!(
        "{cause}.\nBuilding ctxstore from git needs Node.js 20.19+ or 22.12+, with npm. \
         Install them, or set {PREBUILT} to a folder of built files."
    )))
}
