keyturn_chain: rift
# One of these three supplies the secret. With a policy, it is made and put into the store.
keyturn_secret: ""
keyturn_secret_file: ""
keyturn_policy: ""
keyturn_algorithm: ""
# With a policy: keys that are younger are left alone.
keyturn_max_age: 1d
# A workflow runs one of these in each job, and passes the rest on as artifacts.
keyturn_phases: [survey, plan, stage, verify-staged, switch, verify-switched, retire]
