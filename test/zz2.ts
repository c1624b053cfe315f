import m from './bench/rows/allocator.ts';
await m({names:['davit'],size:()=>40,report:f=>console.log(f.work,f.davit.map(Math.round).join(' '))});
