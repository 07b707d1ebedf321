//! Which addresses a webhook may reach. Any account can declare one, so by default only public ones.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

const fn v4(a: u8, b: u8, c: u8, length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), length)
}

const fn v6(a: u16, b: u16, length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), length)
}

/// This host, private, shared, link-local, special-purpose, documentation, multicast and reserved.
const NOT_PUBLIC_V4: [Ipv4Net; 14] = [
    v4(0, 0, 0, 8),
    v4(10, 0, 0, 8),
    v4(100, 64, 0, 10),
    v4(127, 0, 0, 8),
    v4(169, 254, 0, 16),
    v4(172, 16, 0, 12),
    v4(192, 0, 0, 24),
    v4(192, 0, 2, 24),
    v4(192, 88, 99, 24),
    v4(192, 168, 0, 16),
    v4(198, 18, 0, 15),
    v4(198, 51, 100, 24),
    v4(203, 0, 113, 24),
    v4(224, 0, 0, 3),
];
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Teredo and other special purposes, documentation, and 6to4.
const NOT_PUBLIC_V6: [Ipv6Net; 4] =
    [v6(0x2001, 0, 23), v6(0x2001, 0xdb8, 32), v6(0x2002, 0, 16), v6(0x3fff, 0, 20)];
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);

pub(super) fn is_allowed(address: IpAddr, allowed: &[IpNet]) -> bool {
    // These forms of IPv6 lead to the IPv4 address in their last bytes.
    let address = match address.to_canonical() {
        IpAddr::V6(v6) if NAT64.contains(&v6) => Ipv4Addr::from_bits(v6.to_bits() as u32).into(),
        other => other,
    };
    let is_public = match address {
        IpAddr::V4(v4) => !NOT_PUBLIC_V4.iter().any(|network| network.contains(&v4)),
        IpAddr::V6(v6) => {
            GLOBAL_V6.contains(&v6) && !NOT_PUBLIC_V6.iter().any(|network| network.contains(&v6))
        }
    };
    is_public || allowed.iter().any(|network| network.contains(&address))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(address: &str, allowed: &[&str]) -> bool {
        is_allowed(
            address.parse().unwrap(),
            &Vec::from_iter(allowed.iter().map(|network| network.parse().unwrap())),
        )
    }

    #[test]
    fn only_public_addresses_pass() {
        let refused = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 127.255.0.9 169.254.1.1 172.31.255.255 192.168.0.1 \
            224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 ::10.0.0.1 \
            64:ff9b::10.0.0.1 2002:a00:1::1 2001::1";
        refused.split(' ').for_each(|address| assert!(!passes(address, &[]), "{address}"));
        let public =
            "11.0.0.1 172.32.0.1 100.128.0.1 223.255.255.255 2600::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1";
        public.split(' ').for_each(|address| assert!(passes(address, &[]), "{address}"));
    }

    #[test]
    fn the_operator_lets_in_exactly_what_is_listed() {
        let allowed = ["192.168.1.0/24", "::1/128"];
        let verdicts = ["192.168.1.7", "::ffff:192.168.1.7", "::1", "192.168.2.7", "127.0.0.1"];
        assert_eq!(verdicts.map(|address| passes(address, &allowed)), [true, true, true, false, false]);
    }
}
