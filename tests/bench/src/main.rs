//! The benchmark's load generator. It shares the machine with what it measures, so it is one
//! thread that counts byte patterns on raw sockets and parses neither XML nor HTTP.

mod link;
mod load;
mod null_component;
mod plan;
mod results;
mod template;

use anyhow::{Result, bail};

const USAGE: &str = "usage: ctxstore-bench load < PLAN.json
       ctxstore-bench null-component ADDRESS DOMAIN SECRET [--name-items]";

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["load"] => {
            let plan = serde_json::from_str(&std::io::read_to_string(std::io::stdin())?)?;
            println!("{}", serde_json::to_string(&load::run(&plan)?)?);
            Ok(())
        }
        ["null-component", address, domain, secret] => null_component::serve(address, domain, secret, false),
        ["null-component", address, domain, secret, "--name-items"] => {
            null_component::serve(address, domain, secret, true)
        }
        _ => bail!(USAGE),
    }
}
