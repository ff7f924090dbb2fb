# Replace RIFT's outer key on every node, with Ansible and ansible.netcommon.
#
#   RIFT_SECRET=... ansible-playbook -i INVENTORY playbook.yaml -e old_key=1 -e new_key=2
#
# It suits nodes that name the key with `active-key` in /rift/outer-authentication. Ansible ends a
# task on all hosts before it begins the next, which is the order that a rollover needs. Run it
# again with the same secret to finish an interrupted run; after a whole one, it changes nothing.
- name: Replace RIFT's outer key
  hosts: all
  gather_facts: false
  any_errors_fatal: true
  vars:
    secret: "{{ lookup('ansible.builtin.env', 'RIFT_SECRET') }}"
    netconf: urn:ietf:params:xml:ns:netconf:base:1.0
    key_chain: urn:ietf:params:xml:ns:yang:ietf-key-chain
    rift: urn:keyturn:yang:rift
    unfinished: "{{ '<key-id>' ~ old_key ~ '</key-id>' in chain.stdout }}"

  tasks:
    - name: Read the chain
      ansible.netcommon.netconf_get:
        filter: >-
          <key-chains xmlns="{{ key_chain }}"><key-chain>
          <name>rift</name><key><key-id/></key>
          </key-chain></key-chains>
      register: chain

    - name: Check the secret
      ansible.builtin.assert:
        that: secret | length >= 16
        fail_msg: Set RIFT_SECRET to a secret of 16 characters or more.
        quiet: true
      when: unfinished

    - name: Accept the new key
      ansible.netcommon.netconf_config:
        target: running
        content: |
          <config xmlns="{{ netconf }}">
            <key-chains xmlns="{{ key_chain }}">
              <key-chain>
                <name>rift</name>
                <key>
                  <key-id>{{ new_key }}</key-id>
                  <crypto-algorithm>hmac-sha-256</crypto-algorithm>
                  <key-string><keystring>{{ secret | escape }}</keystring></key-string>
                </key>
              </key-chain>
            </key-chains>
            <rift xmlns="{{ rift }}">
              <outer-authentication><accept-key>{{ new_key }}</accept-key></outer-authentication>
            </rift>
          </config>
      no_log: true
      when: unfinished

    - name: Send the new key, and go on accepting the old one
      ansible.netcommon.netconf_config:
        target: running
        content: |
          <config xmlns="{{ netconf }}">
            <rift xmlns="{{ rift }}">
              <outer-authentication>
                <active-key>{{ new_key }}</active-key>
                <accept-key>{{ old_key }}</accept-key>
              </outer-authentication>
            </rift>
          </config>
      when: unfinished

    - name: Wait until no neighbor signs with the old key
      ansible.netcommon.netconf_get:
        filter: <rift xmlns="{{ rift }}"><interface><neighbor/></interface></rift>
      register: links
      until: "'<outer-key-id>' ~ old_key ~ '</outer-key-id>' not in links.stdout"
      retries: 30
      delay: 1
      when: unfinished

    - name: Delete the old key
      ansible.netcommon.netconf_config:
        target: running
        content: |
          <config xmlns="{{ netconf }}" xmlns:op="{{ netconf }}">
            <key-chains xmlns="{{ key_chain }}">
              <key-chain>
                <name>rift</name>
                <key op:operation="delete"><key-id>{{ old_key }}</key-id></key>
              </key-chain>
            </key-chains>
            <rift xmlns="{{ rift }}">
              <outer-authentication>
                <accept-key op:operation="delete">{{ old_key }}</accept-key>
              </outer-authentication>
            </rift>
          </config>
      when: unfinished
