# What earlier phases left is in variables called keyturn_of_PHASE_HOST: from this play, or from the
# artifacts of earlier jobs. One for each host lets the jobs of several slices be merged.
- name: Do {{ keyturn_phase }}
  vars:
    before: "{{ {'plan': 'survey', 'verify-staged': 'stage', 'switch': 'verify-staged',
      'verify-switched': 'switch', 'retire': 'verify-switched'}.get(keyturn_phase, 'none') }}"
    prefix: "keyturn_of_{{ before | replace('-', '_') }}_"
    earlier: "{{ query('ansible.builtin.vars', *query('ansible.builtin.varnames', '^' ~ prefix))
      + keyturn_gathered | default([]) }}"
  keyturn.keychain.rollover_step:
    phase: "{{ keyturn_phase }}"
    chain: "{{ keyturn_chain }}"
    surveys: "{{ earlier if keyturn_phase == 'plan' else [] }}"
    receipts: "{{ earlier if keyturn_phase != 'plan' else [] }}"
    plan: "{{ keyturn_made_plan | default(keyturn_plan | default('')) }}"
    algorithm: "{{ keyturn_algorithm }}"
    max_age: "{{ keyturn_max_age }}"
    secret: "{{ keyturn_secret }}"
    secret_file: "{{ keyturn_secret_file or omit }}"
    policy: "{{ keyturn_policy or omit }}"
  any_errors_fatal: true
  when: keyturn_phase != 'plan' or inventory_hostname == ansible_play_hosts[0]
  register: keyturn_step

- name: Pass on the results of {{ keyturn_phase }}
  run_once: true
  vars:
    steps: "{{ ansible_play_hosts | map('extract', hostvars, 'keyturn_step') | list }}"
    names: "{{ ansible_play_hosts | map('hash', 'sha1')
      | map('regex_replace', '^', 'keyturn_of_' ~ keyturn_phase | replace('-', '_') ~ '_') }}"
    left: "{{ [] if keyturn_phase == 'plan'
      else steps | map(attribute='survey' if keyturn_phase == 'survey' else 'receipt') | list }}"
  block:
    - name: To the next phase
      ansible.builtin.set_fact:
        keyturn_gathered: "{{ left }}"
        keyturn_made_plan: "{{ steps[0].plan | default(keyturn_made_plan | default(omit)) }}"
    - name: To the next job
      ansible.builtin.set_stats:
        aggregate: false
        data: "{{ {'keyturn_plan': steps[0].plan} if keyturn_phase == 'plan'
          else dict(names | zip(left)) }}"
