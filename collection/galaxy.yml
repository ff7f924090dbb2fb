namespace: keyturn
name: keychain
version: 0.1.0
readme: README.md
authors: [The keyturn project]
description: Key chains and their rollovers, over NETCONF
build_ignore: ["*.pyc"]
