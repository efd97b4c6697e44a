<?xml version="1.0" encoding="UTF-8"?>
<!-- A lossy sphere in a plane-wave pulse. The unit of length is the sphere's radius, so the
     mesh scales with it and the result is smooth in the radius. -->
<openEMS>
  <!-- A fixed number of steps: openEMS tests its end criterion by the clock, which adds noise. -->
  <FDTD NumberOfTimesteps="1600" endCriteria="1e-30" f_max="4.4e9">
    <Excitation Type="0" f0="2.4e9" fc="2e9"/>
    <BoundaryCond xmin="PML_8" xmax="PML_8" ymin="PML_8" ymax="PML_8" zmin="PML_8" zmax="PML_8"/>
  </FDTD>
  <ContinuousStructure CoordSystem="0">
    <Properties>
      <Material Name="tissue">
        <Property Epsilon="{{permittivity}}" Kappa="{{conductivity}}" Density="1000"/>
        <Primitives>
          <Sphere Priority="1" Radius="1"><Center X="0" Y="0" Z="0"/></Sphere>
        </Primitives>
      </Material>
      <Excitation Name="wave" Type="10" Excite="0,0,1" PropDir="1,0,0" Frequency="2.4e9">
        <Primitives>
          <Box Priority="0"><P1 X="-1.45" Y="-1.45" Z="-1.45"/><P2 X="1.45" Y="1.45" Z="1.45"/></Box>
        </Primitives>
      </Excitation>
      <DumpBox Name="sar" DumpType="20" DumpMode="2" FileType="1">
        <FD_Samples>2.4e9</FD_Samples>
        <Primitives>
          <Box Priority="0"><P1 X="-1.18" Y="-1.18" Z="-1.18"/><P2 X="1.18" Y="1.18" Z="1.18"/></Box>
        </Primitives>
      </DumpBox>
    </Properties>
    <RectilinearGrid DeltaUnit="{{radius}}" CoordSystem="0">
      <XLines>
        -3.43, -3.23, -3.03, -2.83, -2.63, -2.43, -2.23, -2.03, -1.83, -1.63, -1.45, -1.3,
        -1.18, -1.08, -1, -0.92, -0.84, -0.76, -0.68, -0.6, -0.52, -0.44, -0.36, -0.28, -0.2,
        -0.12, -0.04, 0.04, 0.12, 0.2, 0.28, 0.36, 0.44, 0.52, 0.6, 0.68, 0.76, 0.84, 0.92, 1,
        1.08, 1.18, 1.3, 1.45, 1.63, 1.83, 2.03, 2.23, 2.43, 2.63, 2.83, 3.03, 3.23, 3.43
      </XLines>
      <YLines>
        -3.43, -3.23, -3.03, -2.83, -2.63, -2.43, -2.23, -2.03, -1.83, -1.63, -1.45, -1.3,
        -1.18, -1.08, -1, -0.92, -0.84, -0.76, -0.68, -0.6, -0.52, -0.44, -0.36, -0.28, -0.2,
        -0.12, -0.04, 0.04, 0.12, 0.2, 0.28, 0.36, 0.44, 0.52, 0.6, 0.68, 0.76, 0.84, 0.92, 1,
        1.08, 1.18, 1.3, 1.45, 1.63, 1.83, 2.03, 2.23, 2.43, 2.63, 2.83, 3.03, 3.23, 3.43
      </YLines>
      <ZLines>
        -3.43, -3.23, -3.03, -2.83, -2.63, -2.43, -2.23, -2.03, -1.83, -1.63, -1.45, -1.3,
        -1.18, -1.08, -1, -0.92, -0.84, -0.76, -0.68, -0.6, -0.52, -0.44, -0.36, -0.28, -0.2,
        -0.12, -0.04, 0.04, 0.12, 0.2, 0.28, 0.36, 0.44, 0.52, 0.6, 0.68, 0.76, 0.84, 0.92, 1,
        1.08, 1.18, 1.3, 1.45, 1.63, 1.83, 2.03, 2.23, 2.43, 2.63, 2.83, 3.03, 3.23, 3.43
      </ZLines>
    </RectilinearGrid>
  </ContinuousStructure>
</openEMS>
