- name: Go through the phases
  ansible.builtin.include_tasks: phase.yml
  loop: "{{ keyturn_phases }}"
  loop_control: {loop_var: keyturn_phase}
