#!/usr/bin/env node
import { priorkit } from "./program";
import { runProgram } from "./terminal";

runProgram(() => priorkit(process.argv.slice(2)));
